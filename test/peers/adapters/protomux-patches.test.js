// A channel is closed before the peer has answered it, as that of an archive which is not needed after all.
import SecretStream from '@hyperswarm/secret-stream'
import test from 'brittle'
import Protomux from 'protomux'
import { refuseWithdrawn } from '../../../dist/lib/adapters/private/protomux-patches.js'
import { until } from '../../helpers/index.js'

/** Gives the error that ended the connection, or null if a later channel opened. */
async function story(t, patch) {
  const streams = [new SecretStream(true), new SecretStream(false)]
  streams[0].rawStream.pipe(streams[1].rawStream).pipe(streams[0].rawStream)
  let broken = null
  for (const stream of streams) stream.on('error', (error) => (broken ??= error))
  t.teardown(() => streams.forEach((stream) => stream.destroy()))
  const [alice, bob] = streams.map((stream) => Protomux.from(stream))
  patch?.(bob)
  const open = (mux, protocol) => {
    const channel = mux.createChannel({ protocol })
    channel.open()
    return channel
  }
  const meet = (protocol) => {
    bob.pair({ protocol }, () => open(bob, protocol) && undefined)
    return open(alice, protocol).fullyOpened()
  }

  // Bob has to look on his disk before he answers.
  let answer = null
  bob.pair({ protocol: 'slow' }, () => new Promise((resolve) => (answer = resolve)))
  open(alice, 'slow').close()
  await meet('first')
  open(bob, 'slow')
  answer()
  await meet('second')
  let isOpen = false
  meet('third').then((opened) => (isOpen = opened))
  await until(() => isOpen || broken)
  return broken
}

test('needed: its id stays in use, and the next channel to take it ends the connection', async (t) => {
  t.is((await story(t))?.message, 'Invalid open message')
})

test('patched: the connection goes on', async (t) => {
  t.is(await story(t, refuseWithdrawn), null)
})

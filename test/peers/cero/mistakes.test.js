// What a developer is told about a mistake.
import test from 'brittle'
import { Cero, Identity, Room } from 'cero'
import { toCeroError } from '../../../dist/lib/base/errors.js'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { corestore, opened, refuses } from '../../helpers/app.js'
import { failure, tmp } from '../../helpers/index.js'
import { setUp } from '../../helpers/rpc.js'
import { required } from '../../helpers/schema.js'
import { OFFLINE } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

function warnings(t) {
  const [{ warn }, seen] = [console, []]
  console.warn = (message) => seen.push(message)
  t.teardown(() => (console.warn = warn))
  return seen
}

test("an app's error keeps its message, whatever that says", async (t) => {
  const worded = ['API quota exceeded', 'Cannot parse anti-corruption.pdf', 'ENOSPC: corrupt EIO']
  const errors = worded.map((message) => new Error(message))
  for (const error of errors) t.is(toCeroError(error).message, error.message)

  errors.push(Object.assign(new Error('The USB stick is full'), { code: 'ENOSPC' }))
  const add = ({ a }) => Promise.reject(errors[a])
  const { ui } = await setUp(t, { methods: { add } })
  for (const [a, { message }] of errors.entries()) {
    const error = await failure(ui.call('add', { a, b: 0 }))
    t.alike([error.code, error.message], ['UNEXPECTED_ERROR', message])
  }
})

test('an operation that needs a handler stops a start without one', async (t) => {
  function scope({ register }) {
    register.type({ name: 'vote', fields: [required('id', 'string')] })
    register.dispatch({ name: 'vote', requestType: 'vote', needsHandler: true })
  }
  const details = { field: 'handlers', name: '@app/vote' }
  const [dir, store] = [await tmp(t), await corestore(t)]
  for (const name of ['room', 'identity']) {
    const spec = defineSpec('app', { [name]: scope })
    for (const handlers of [undefined, { vote: undefined }]) {
      await refuses(
        t,
        () => new Cero(dir, spec, { ...OFFLINE, handlers }),
        'INVALID_ARGUMENT',
        details
      )
    }
  }
  const spec = defineSpec('app', { room: scope, identity: scope })
  await refuses(t, () => new Identity(store, spec, OFFLINE), 'INVALID_ARGUMENT', details)
  const identity = await opened(t, new Identity(store, null, OFFLINE))
  await refuses(
    t,
    () => new Room(store.namespace('a'), spec, identity).ready(),
    'INVALID_ARGUMENT',
    details
  )

  const votes = []
  const handlers = { '@app/vote': ({ id }) => votes.push(id) }
  const cero = await opened(t, new Cero(dir, spec, { ...OFFLINE, handlers }))
  await (await cero.rooms.create()).dispatch('vote', { id: 'yes' })
  t.is(votes[0], 'yes')
})

test('an expiry that looks like a duration is warned of, once', async (t) => {
  const seen = warnings(t)
  const { invites } = await opened(t, new Cero(await tmp(t), null, OFFLINE))
  for (const expires of [undefined, 0, Infinity, Date.now() - 1]) await invites.create({ expires })
  t.alike(seen, [])
  for (const expires of [3_600_000, Date.now() / 1000]) await invites.create({ expires })
  t.is(seen.length, 1)
  t.ok(seen[0].includes('Date.now() +'))
})

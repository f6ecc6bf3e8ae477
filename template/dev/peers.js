// Runs the worker for Alice and for Bob, in one room, on a DHT that only this computer can reach.
import path from 'node:path'
import { connect } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import PearRuntime from 'pear-runtime'
import { spec } from '../spec/index.js'

export async function startPeers(storage) {
  const net = await createTestnet()
  const start = (name) => startPeer(name, path.resolve(storage, name), net.bootstrap)
  const [alice, bob] = await Promise.all([start('Alice'), start('Bob')])

  alice.room ??= await alice.cero.rooms.create({ name: 'To do' })
  bob.room ??= await bob.cero.rooms.pair((await alice.room.invites.create()).invite)

  const stop = () => Promise.all([alice.stop(), bob.stop()]).then(() => net.destroy())
  return { alice, bob, stop }
}

async function startPeer(name, dir, bootstrap) {
  const config = JSON.stringify({ dir, bootstrap })
  const worker = PearRuntime.run(path.resolve('dist/worker.bundle'), [config])
  worker.stdout.pipe(process.stdout)
  worker.stderr.pipe(process.stderr)
  const exited = new Promise((resolve) => worker.once('exit', resolve))

  const cero = connect(worker, spec)
  await cero.ready()
  if (!(await cero.profile.get())?.name) await cero.profile.set({ name })
  const [listed] = await cero.rooms.list()
  const room = listed && (await cero.rooms.open(listed.id))

  // The worker closes its storage when its pipe ends, which `worker.end()` does not bring about.
  const stop = () => worker._ipc.end() && exited
  return { name, worker, cero, room, stop }
}

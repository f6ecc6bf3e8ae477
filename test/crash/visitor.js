// Is killed while it has a purged room open to deliver a leave.
import { Cero } from 'cero'
import { until } from '../helpers/index.js'

const { dir, bootstrap } = JSON.parse(process.argv[2])
const cero = new Cero(dir, null, { bootstrap })
await cero.suspend()
const space = await until(async () => (await cero.spaces())[1], 'a visit')
// While this turn lasts, the visit cannot append, and so cannot end.
await space.appender.turn(async () => {
  await cero.resume()
  await until(() => space.projection.position.length > 0 && space.isUnlocked, 'the log')
  process.kill(process.pid, 'SIGKILL')
})

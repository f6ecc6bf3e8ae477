// Runs what the test that started it sends, with the first release and nothing of this one.
import { pathToFileURL } from 'node:url'
import { runInThisContext } from 'node:vm'

const { Cero } = await import(pathToFileURL(`${process.argv[2]}/dist/index.js`))
const plain = ({ code, message, stack }) => ({ code, message, stack })
const scope = { Cero, failed: (error) => process.send({ error: plain(error) }) }

process.on('disconnect', () => process.exit(1))
process.on('message', async ({ id, source, args }) => {
  try {
    process.send({ id, value: await runInThisContext(source)(scope, ...args) })
  } catch (error) {
    process.send({ id, error: plain(error) })
  }
})

import { connect } from 'cero/rpc'
import { createRoot } from 'react-dom/client'
import { spec } from '../spec/index.js'
import { App } from './App.js'
import { openStream } from './stream.js'

const root = createRoot(document.getElementById('root')!)
const report = (message: string) => root.render(<p role="alert">{message}</p>)

try {
  const cero = connect(await openStream(), spec)
  cero.on('close', () => report('The worker has stopped'))

  const [{ id }] = await cero.rooms.list()
  const name = (await cero.profile.get())?.name ?? 'Someone'
  document.title = name
  root.render(<App room={await cero.rooms.open(id)} name={name} />)
} catch (error) {
  report(String(error))
}

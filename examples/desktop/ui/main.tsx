import { CeroProvider } from 'cero/react'
import { Unplug } from 'lucide-react'
import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { App } from './App.js'
import { open } from './client.js'
import { Empty } from './parts.js'
import 'prosemirror-view/style/prosemirror.css'
import './style/base.css'
import './style/board.css'
import './style/layout.css'
import './style/room.css'

const root = createRoot(document.getElementById('root')!)

const unplugged = () =>
  root.render(
    <Empty icon={<Unplug />} title="Desk is not connected">
      <p>Run npm start, then open the address that it prints.</p>
    </Empty>
  )

open().then((desk) => {
  desk.on('close', unplugged)
  root.render(
    <StrictMode>
      <CeroProvider cero={desk}>
        <App />
      </CeroProvider>
    </StrictMode>
  )
}, unplugged)

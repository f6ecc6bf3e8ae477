import type { RemoteRoom } from 'cero/rpc'
import type { RoomTypes } from '../spec/index.js'
import { Todos } from './Todos.js'

export function App({ room, name }: { room: RemoteRoom<RoomTypes>; name: string }) {
  return (
    <main>
      <h1>{name}</h1>
      <Todos room={room} />
    </main>
  )
}

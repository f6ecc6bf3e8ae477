import { useSubscription } from 'cero/react'
import type { RemoteRoom } from 'cero/rpc'
import type { RoomTypes } from '../spec/index.js'

export function Todos({ room }: { room: RemoteRoom<RoomTypes> }) {
  const todos = room.collection('todos')
  const { data, error } = useSubscription(() => todos.subscribe(), [room])

  async function add(form: FormData) {
    await todos.add({ text: String(form.get('text')) })
  }

  return (
    <section>
      <form action={add}>
        <input name="text" aria-label="New to-do" placeholder="What needs doing?" required />
        <button>Add</button>
      </form>
      {error && <p role="alert">{error.message}</p>}
      <ul>
        {data?.map(({ id, text, done }) => (
          <li key={id}>
            <label>
              <input
                type="checkbox"
                checked={done ?? false}
                onChange={() => todos.update(id, { done: !done })}
              />
              {text}
            </label>
            <button onClick={() => todos.delete(id)}>Delete</button>
          </li>
        ))}
      </ul>
    </section>
  )
}

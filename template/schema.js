// Declares the app's data, and writes it to ./spec with its types. Commit ./spec too: it lets a later
// build refuse a change that would make stored data unreadable.
import { build } from 'cero/build'

build('./spec', 'app', ({ register }) => {
  register.type({
    name: 'todo',
    fields: [
      { name: 'id', type: 'string', required: true },
      { name: 'text', type: 'string', required: true },
      { name: 'done', type: 'bool' }
    ]
  })
  register.collection({ name: 'todos', schema: 'todo', key: ['id'], ordered: true })
})

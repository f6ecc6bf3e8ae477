// Writes ./spec. Run it after a change: node examples/chat/schema.js
import { fileURLToPath } from 'node:url'
import { build } from 'cero/build'

build(fileURLToPath(new URL('spec', import.meta.url)), 'chat', ({ register }) => {
  // No author and no time: the room's log has both, and nobody can write as someone else there.
  register.type({
    name: 'message',
    fields: [
      { name: 'id', type: 'string', required: true },
      { name: 'text', type: 'string', required: true },
      { name: 'fileId', type: 'string' }
    ]
  })
  register.collection({ name: 'messages', schema: '@chat/message', key: ['id'], write: 'author' })
  register.dispatch({ name: 'message', requestType: '@chat/message' })
})

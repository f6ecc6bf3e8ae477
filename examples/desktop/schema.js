import { fileURLToPath } from 'node:url'
import { build } from 'cero/build'

const required = (name, type) => ({ name, type, required: true })

build(fileURLToPath(new URL('spec', import.meta.url)), 'desk', {
  room({ register }) {
    register.type({
      name: 'attachment',
      fields: [required('id', 'string'), required('name', 'string'), required('size', 'uint')]
    })
    const content = [required('text', 'string'), { name: 'file', type: '@desk/attachment' }]
    register.type({ name: 'post', fields: content })
    register.type({
      name: 'message',
      fields: [
        required('id', 'string'),
        required('memberId', 'string'),
        required('time', 'uint'),
        ...content
      ]
    })
    // Only the handler of 'post' writes messages, so nobody can sign with another's name.
    register.collection({
      name: 'messages',
      schema: '@desk/message',
      key: ['id'],
      write: 'handlers'
    })
    register.index({ name: 'messages-by-time', collection: '@desk/messages', key: ['time'] })
    register.dispatch({ name: 'post', requestType: '@desk/post' })
  },

  rpc({ register }) {
    register.type({ name: 'room', fields: [required('roomId', 'string')] })
    register.type({ name: 'badge', fields: [required('count', 'uint')] })
    register.method({ name: 'unread', request: '@desk/room', response: '@desk/badge' })
    register.method({ name: 'mark-read', request: '@desk/room', response: '@desk/badge' })
  }
})

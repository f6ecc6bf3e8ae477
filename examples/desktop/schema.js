import { fileURLToPath } from 'node:url'
import { build } from 'cero/build'

const required = (name, type) => ({ name, type, required: true })

build(fileURLToPath(new URL('spec', import.meta.url)), 'desk', {
  room({ register }) {
    register.type({
      name: 'attachment',
      fields: [
        required('id', 'string'),
        required('name', 'string'),
        required('size', 'uint'),
        { name: 'mimetype', type: 'string' }
      ]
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
    register.index({ name: 'messages-text', collection: '@desk/messages', search: ['text'] })

    const titled = [required('id', 'string'), required('title', 'string')]
    register.type({ name: 'column', fields: titled })
    register.collection({ name: 'columns', schema: '@desk/column', key: ['id'], ordered: true })
    register.type({
      name: 'card',
      fields: [...titled, { ...required('column', 'string'), ref: '@desk/columns' }]
    })
    register.collection({ name: 'cards', schema: '@desk/card', key: ['id'], ordered: true })
    register.index({ name: 'cards-text', collection: '@desk/cards', search: ['title'] })
  },

  rpc({ register }) {
    register.type({ name: 'room', fields: [required('roomId', 'string')] })
    register.type({ name: 'badge', fields: [required('count', 'uint')] })
    register.method({ name: 'unread', request: '@desk/room', response: '@desk/badge' })
    register.method({ name: 'mark-read', request: '@desk/room', response: '@desk/badge' })
  }
})

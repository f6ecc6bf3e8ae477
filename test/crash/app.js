// The app that the victim and its peers run.
import { defineSpec } from '../../dist/lib/build/define-spec.js'

export const spec = defineSpec('crash', {
  room({ register }) {
    const fields = [
      { name: 'id', type: 'string', required: true },
      { name: 'times', type: 'uint' }
    ]
    register.type({ name: 'note', fields })
    register.collection({ name: 'notes', schema: 'note', key: ['id'] })
    register.dispatch({ name: 'note', requestType: 'note' })
  }
})

/** Counts how often each note was applied, which a plain `put` would hide. */
export const handlers = {
  async '@crash/note'({ id }, { db }) {
    const notes = db.collection('notes')
    await notes.put({ id, times: ((await notes.get(id))?.times ?? 0) + 1 })
  }
}

/** The bytes of a file follow from its name, so that anyone can check them. */
export const bytesOf = (name) => Buffer.alloc(300_000, name)

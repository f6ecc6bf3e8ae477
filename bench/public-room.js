// Readers join a public room one after another, through a mirror that only the invite names.
import assert from 'node:assert/strict'
import { typical } from './measure.js'
import { count } from './report.js'
import { CERO } from './scenes.js'

const READERS = 200
const ROWS = 100
/** How many of the first and of the last joins make a figure. */
const SAMPLE = 10

export const PUBLIC_ROOM = {
  'public-room': {
    runs: 1,
    cases: () => ['online', 'away'],
    async run(lab, owner) {
      const options = { mirrors: [await lab.mirror()] }
      let alice = await lab.peer(CERO, { options })
      const id = await alice.call('create')
      await alice.call('writeAll', 0, ROWS)
      const invite = await alice.call('publish')
      if (owner === 'away') await alice.close()

      // Each reader is a new identity in a new directory, and has closed before the next comes.
      const visitor = await lab.peer(CERO, { open: false })
      const joins = []
      for (let i = 0; i < lab.size(READERS); i++)
        joins.push(await visitor.call('readAsGuest', invite, ROWS))

      if (owner === 'away') alice = await lab.peer(CERO, { dir: alice.dir, options })
      assert.equal(await alice.call('awaitMembers', id, joins.length + 1), joins.length + 1)
      const all = { value: joins.reduce((sum, { value }) => sum + value, 0) / 1000 }
      const [first, last] = [joins.slice(0, SAMPLE), joins.slice(-SAMPLE)].map(typical)
      return { first, last, all }
    },
    rows: (lab) =>
      [
        { figure: 'first', work: 'one of the first joins', unit: 'ms', ratio: 2 },
        { figure: 'last', work: 'one of the last', unit: 'ms', ratio: 2 }
      ].map((row) => {
        const room = `${count(lab.size(READERS))} readers join a public room, owner online → away`
        return { ...row, work: `${room}: ${row.work}` }
      })
  }
}

// Queries on a board of cards, and what live ones cost a write.
import { count } from './report.js'
import { sized, tenfold } from './scenes.js'

async function board(lab, cards) {
  const peer = await lab.peer('cero-queries')
  await peer.call('fill', cards)
  return peer
}

export const QUERIES = {
  queries: {
    runs: 3,
    cases: tenfold(10_000),
    run: async (lab, cards) => (await board(lab, cards)).call('query'),
    rows: sized(10_000, 'cards', [
      { figure: 'page', work: 'an indexed page of 50', ratio: 1.5 },
      { figure: 'column', work: "50 of one column, in the list's order", ratio: 1.5 },
      { figure: 'search', work: 'a search for a rare word', ratio: 1.5 }
    ])
  },

  live: {
    runs: 3,
    cases: () => ['without', 'with'],
    run: async (lab, which) => (await board(lab, lab.size(20_000))).call('edit', which === 'with'),
    rows: (lab) => {
      const all = `${count(lab.size(20_000))} cards`
      return [
        {
          figure: 'write',
          work: `No subscription → one to ${all}: an edit, in a run of them`,
          ratio: 2
        },
        {
          figure: 'value',
          work: `Reading ${all} → from an edit to the subscription's value`,
          ratio: 0.1
        }
      ].map((row) => ({ unit: 'ms', ...row }))
    }
  },

  // The first case compares none with none, and so shows the noise.
  untouched: {
    runs: 1,
    cases: () => [0, 200],
    run: async (lab, others) =>
      (await board(lab, lab.size(2000))).call('editBeside', others, lab.size(600)),
    rows: () =>
      [
        { figure: 'ratio', work: 'its time over that with none', unit: '×', under: 1.03 },
        { figure: 'deviation', work: 'how far from chance it is the slower', unit: 'σ', under: 3 }
      ].map((row) => ({
        ...row,
        work: `An edit beside 0 → 200 untouched subscriptions: ${row.work}`
      }))
  }
}

// What the board reads and writes, apart from how it looks.
import type { Room } from './client.js'

export interface Card {
  id: string
  title: string
}

export interface Column {
  id: string
  title: string
  cards: Card[]
}

/** Where a card goes: into a column, above the card `before` or else at the end. */
export interface Destination {
  column: string
  before?: string
}

const FIRST_COLUMNS = { todo: 'To do', doing: 'Doing', done: 'Done' }

export const subscribeBoard = (room: Room) =>
  room.collection('columns').subscribe({ include: { cards: true } })

/** The keys are fixed, so two people who start a board while apart still get one. */
export function startBoard(room: Room) {
  return room.transaction(async (db) => {
    for (const [id, title] of Object.entries(FIRST_COLUMNS)) {
      await db.collection('columns').put({ id, title })
    }
  })
}

/**
 * One transaction, so that no peer sees the new column with the old place. It reads nothing, so two
 * moves of one card do not conflict: the later one stands.
 */
export function moveCard(room: Room, id: string, { column, before }: Destination) {
  return room.transaction(async (db) => {
    const cards = db.collection('cards')
    await cards.update(id, { column })
    await cards.move(id, before ? { before } : 'last')
  })
}

/** Where an arrow key takes a card. Null at the edge of the board, and for any other key. */
export function destinationOfKey(columns: Column[], id: string, key: string): Destination | null {
  const x = columns.findIndex(({ cards }) => cards.some((card) => card.id === id))
  const { cards } = columns[x]
  const y = cards.findIndex((card) => card.id === id)
  const above = (column: Column | undefined, row: number) =>
    column ? { column: column.id, before: column.cards[row]?.id } : null

  if (key === 'ArrowLeft') return above(columns[x - 1], y)
  if (key === 'ArrowRight') return above(columns[x + 1], y)
  if (key === 'ArrowUp' && y > 0) return above(columns[x], y - 1)
  if (key === 'ArrowDown' && y < cards.length - 1) return above(columns[x], y + 2)
  return null
}

import { useSubscription } from 'cero/react'
import { SquareKanban } from 'lucide-react'
import { useLayoutEffect, useRef, useState, type KeyboardEvent } from 'react'
import { BoardColumn } from './BoardColumn.js'
import {
  destinationOfKey,
  moveCard,
  startBoard,
  subscribeBoard,
  type Destination
} from './cards.js'
import type { Room } from './client.js'
import { Empty, Problem, useAction } from './parts.js'

export function Board({ room, writable }: { room: Room; writable: boolean }) {
  const { data: columns, error } = useSubscription(() => subscribeBoard(room), [room])
  const action = useAction()
  const board = useRef<HTMLElement>(null)
  const [focused, setFocused] = useState<string>()

  // A card that changes its column becomes a new element, which has to be given the focus again.
  useLayoutEffect(() => {
    if (!focused || document.activeElement !== document.body) return
    board.current?.querySelector<HTMLElement>(`[data-card="${CSS.escape(focused)}"]`)?.focus()
  }, [columns, focused])

  const move = (id: string, to: Destination) => action.run(() => moveCard(room, id, to))

  function moveByKey(event: KeyboardEvent) {
    const to = focused && event.shiftKey && destinationOfKey(columns!, focused, event.key)
    if (!to) return
    event.preventDefault()
    void move(focused, to)
  }

  return (
    <section
      ref={board}
      className="board"
      onFocus={({ target }) => setFocused(target.dataset.card)}
      onBlur={() => setFocused(undefined)}
      onKeyDown={writable ? moveByKey : undefined}
    >
      <Problem error={action.error ?? error} />
      {columns?.length === 0 ? (
        <Empty icon={<SquareKanban />} title="No board yet">
          <p>A board shows what is to do, what is under way and what is done.</p>
          {writable && (
            <button className="primary" onClick={() => action.run(() => startBoard(room))}>
              Start a board
            </button>
          )}
        </Empty>
      ) : (
        <>
          <div className="columns">
            {columns?.map((column) => (
              <BoardColumn
                key={column.id}
                room={room}
                column={column}
                writable={writable}
                onMove={move}
              />
            ))}
          </div>
          <small id="board-help">
            {writable
              ? 'Drag a card, or select it and press Shift with an arrow key.'
              : 'You can read this board only.'}
          </small>
        </>
      )}
    </section>
  )
}

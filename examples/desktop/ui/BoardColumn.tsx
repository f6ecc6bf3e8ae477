import {
  draggable,
  dropTargetForElements
} from '@atlaskit/pragmatic-drag-and-drop/adapter/element-adapter'
import { X } from 'lucide-react'
import { memo, useEffect, useEffectEvent, useRef, useState } from 'react'
import type { Card, Column, Destination } from './cards.js'
import type { Room } from './client.js'
import { Form, Problem, useAction } from './parts.js'

export function BoardColumn(props: {
  room: Room
  column: Column
  writable: boolean
  onMove(id: string, to: Destination): void
}) {
  const { room, column, writable } = props
  const section = useRef<HTMLElement>(null)
  const [hovered, setHovered] = useState<Destination | null>(null)
  const onMove = useEffectEvent(props.onMove)

  useEffect(() => {
    const element = section.current!
    function destinationAt(y: number, dragged: HTMLElement): Destination {
      const below = [...element.querySelectorAll<HTMLElement>('[data-card]')].find((card) => {
        const { top, height } = card.getBoundingClientRect()
        return card !== dragged && y < top + height / 2
      })
      return { column: column.id, before: below?.dataset.card }
    }
    return dropTargetForElements({
      element,
      onDrag: ({ location, source }) =>
        setHovered(destinationAt(location.current.input.clientY, source.element)),
      onDragLeave: () => setHovered(null),
      onDrop({ location, source }) {
        setHovered(null)
        onMove(
          source.element.dataset.card!,
          destinationAt(location.current.input.clientY, source.element)
        )
      }
    })
  }, [column.id])

  return (
    <section ref={section} className="column" aria-label={column.title}>
      <h2>
        {column.title} <span className="count">{column.cards.length}</span>
      </h2>
      {writable && <NewCard room={room} column={column} />}
      <ul className={hovered && !hovered.before ? 'drop-at-end' : undefined}>
        {column.cards.map((card) => (
          <BoardCard
            key={card.id}
            room={room}
            card={card}
            writable={writable}
            dropAbove={hovered?.before === card.id}
          />
        ))}
      </ul>
    </section>
  )
}

function NewCard({ room, column }: { room: Room; column: Column }) {
  const { error, run } = useAction()
  const [title, setTitle] = useState('')

  async function add() {
    if (!title.trim()) return
    setTitle('')
    try {
      await room.collection('cards').add({ title: title.trim(), column: column.id }, 'first')
    } catch (error) {
      setTitle((typed) => title + typed)
      throw error
    }
  }

  return (
    <Form onSubmit={() => run(add)}>
      <input
        aria-label={`Add a card to ${column.title}`}
        placeholder="Add a card"
        autoComplete="off"
        value={title}
        onChange={(event) => setTitle(event.target.value)}
      />
      <Problem error={error} />
    </Form>
  )
}

/** A row that has not changed stays the same object, so a change to one card renders no other. */
const BoardCard = memo(function BoardCard(props: {
  room: Room
  card: Card
  writable: boolean
  dropAbove: boolean
}) {
  const { room, card, writable } = props
  const { error, run } = useAction()
  const item = useRef<HTMLLIElement>(null)
  useEffect(() => (writable ? draggable({ element: item.current! }) : undefined), [writable])

  return (
    <li
      ref={item}
      className={props.dropAbove ? 'drop-above' : undefined}
      data-card={card.id}
      tabIndex={0}
      aria-describedby="board-help"
    >
      <p>{card.title}</p>
      {writable && (
        <button
          className="icon"
          aria-label={`Delete ${card.title}`}
          onClick={() => run(() => room.collection('cards').delete(card.id))}
        >
          <X />
        </button>
      )}
      <Problem error={error} />
    </li>
  )
})

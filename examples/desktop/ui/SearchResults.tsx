import { useSubscription } from 'cero/react'
import { SearchX } from 'lucide-react'
import { nameOf, type Member, type Room } from './client.js'
import { Empty, Problem, Time } from './parts.js'

const LIMIT = 50

/** The cards and the messages that have every word. The results stay live. */
export function SearchResults(props: { room: Room; members: Member[]; search: string }) {
  const { room, members, search } = props
  const cards = useSubscription(
    () => room.collection('cards').subscribe({ search, include: { column: true }, limit: LIMIT }),
    [room, search]
  )
  const messages = useSubscription(
    () =>
      room.collection('messages').subscribe({ search, orderBy: { time: 'desc' }, limit: LIMIT }),
    [room, search]
  )

  return (
    <aside className="results pane" aria-label="Search results">
      <Problem error={cards.error ?? messages.error} />
      {cards.data?.length === 0 && messages.data?.length === 0 && (
        <Empty icon={<SearchX />} title="Nothing found">
          <p>No card or message has all of these words.</p>
        </Empty>
      )}
      {!!cards.data?.length && (
        <>
          <h3>Cards</h3>
          <ul aria-label="Cards found">
            {cards.data.map(({ id, title, column }) => (
              <li key={id} className="row spread">
                <span>{title}</span>
                {column && <span className="tag">{column.title}</span>}
              </li>
            ))}
          </ul>
        </>
      )}
      {!!messages.data?.length && (
        <>
          <h3>Messages</h3>
          <ul aria-label="Messages found">
            {messages.data.map(({ id, memberId, time, text }) => (
              <li key={id}>
                <strong>{nameOf(members, memberId)}</strong> <Time time={time} />
                <p>{text}</p>
              </li>
            ))}
          </ul>
        </>
      )}
    </aside>
  )
}

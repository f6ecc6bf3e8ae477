import { useSubscription } from 'cero/react'
import { MessagesSquare } from 'lucide-react'
import { useEffect, useState } from 'react'
import { nameOf, useDesk, type Member, type Room } from './client.js'
import { Composer } from './Composer.js'
import { Attachment } from './Files.js'
import { Avatar, Empty, Problem, Time } from './parts.js'
import { Typing } from './presence.js'

const PAGE = 100
const FIVE_MINUTES = 5 * 60 * 1000

export function Chat(props: {
  room: Room
  members: Member[]
  typing: Member[]
  writable: boolean
}) {
  const { room, members, typing, writable } = props
  const desk = useDesk()
  const [limit, setLimit] = useState(PAGE)
  const { data: newestFirst, error } = useSubscription(
    () =>
      room.collection('messages').subscribe({ index: 'messages-by-time', reverse: true, limit }),
    [room, limit]
  )

  useEffect(() => {
    if (newestFirst) desk.call('mark-read', { roomId: room.id }).catch(console.error)
  }, [desk, room, newestFirst])

  // What is shown stays while a longer list loads, so that the scroll position does.
  const [shown, setShown] = useState(newestFirst)
  if (newestFirst && newestFirst !== shown) setShown(newestFirst)
  const messages = shown?.toReversed() ?? []
  return (
    <section className="chat">
      <div className="scroller">
        {newestFirst?.length === 0 && (
          <Empty icon={<MessagesSquare />} title="Nothing here yet">
            <p>Say hello, or invite someone.</p>
          </Empty>
        )}
        <div role="log" aria-label="Messages">
          {messages.length === limit && (
            <button className="quiet" onClick={() => setLimit(limit + PAGE)}>
              Show earlier messages
            </button>
          )}
          {messages.map(({ id, memberId, time, text, file }, i) => {
            const before = messages[i - 1]
            const follows = before?.memberId === memberId && time - before.time < FIVE_MINUTES
            const name = nameOf(members, memberId)
            return (
              <article key={id} className={follows ? 'follows' : undefined}>
                {!follows && (
                  <>
                    <Avatar id={memberId} name={name} />
                    <header>
                      <strong>{name}</strong> <Time time={time} />
                    </header>
                  </>
                )}
                {text && <p>{text}</p>}
                {file && <Attachment room={room} file={file} inline />}
              </article>
            )
          })}
        </div>
      </div>
      <Typing members={typing} />
      <Problem error={error} />
      {writable ? <Composer room={room} /> : <p className="notice">You can read this room only.</p>}
    </section>
  )
}

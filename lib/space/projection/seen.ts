// What an author had seen, and whether a row was changed by anything else. Neither depends on the app.
import { fromId, toId } from '../../base/bytes.js'
import { decode, uint } from '../../base/encoding.js'
import { readOrdinal, under } from '../../store/keyspace.js'
import { read, type Source } from '../../store/layer.js'
import { birthOf } from '../../store/stored-row.js'
import { parseOpId } from '../log/blocks.js'
import { journal, KEY } from './layout.js'
import { short, toMap, type Lengths } from './news-cursor.js'
import { entryOfOp } from './replay.js'

/** How many of a row's last changes are looked at. */
const RECENT = 32

/** How much of each writer these rows reflect. */
export async function seenIn(source: Source): Promise<Lengths> {
  const pairs = await source.scan(under(KEY.seen('')))
  return pairs.map(([key, length]) => ({
    name: short(fromId(key.slice(1))),
    length: decode(uint, length)
  }))
}

/** Whether an entry of another device than `device`, which `seen` does not cover, has made or changed the row. */
export async function isChangedUnseen(
  source: Source,
  rowKey: string,
  seen: Lengths,
  device: string
): Promise<boolean> {
  const prefix = KEY.history(rowKey)
  const changes = await source.scan({ ...under(prefix), reverse: true, limit: RECENT })
  const indexes = changes.map(([key]) => readOrdinal(key, prefix.length))
  const birth = parseOpId(birthOf(await read(source, rowKey)) ?? '')
  const born = birth && (await entryOfOp(source, birth.tag, birth.seq))
  if (born !== null) indexes.push(born)
  const lengths = toMap(seen)
  return (await source.getMany(indexes.map(KEY.journal))).some((record) => {
    const entry = record && decode(journal, record)
    return (
      entry &&
      toId(entry.device) !== device &&
      entry.length > (lengths.get(short(entry.writer)) ?? 0)
    )
  })
}

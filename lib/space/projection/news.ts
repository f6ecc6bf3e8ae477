// Finds the entries of the journal that a cursor does not cover.
import { decode, uint } from '../../base/encoding.js'
import { readOrdinal, under } from '../../store/keyspace.js'
import { scanPages, type Source } from '../../store/layer.js'
import { journal, JOURNAL, KEY, type Journal } from './layout.js'
import { short, toLengths, toMap, type Lengths, type NewsCursor } from './news-cursor.js'

/** Each place in a cursor is this many times as far from the end as the one before. */
const STEP = 8
const PAGE = 256

/** The places that the journal has, with its digest at each. */
async function placesAt(disk: Source, lengths: number[]): Promise<Lengths> {
  const records = await disk.getMany(lengths.map((length) => KEY.journal(length - 1)))
  return records.flatMap((record, i) =>
    record ? { name: short(decode(journal, record).digest), length: lengths[i] } : []
  )
}

/** Gives `take` each entry that is news, in the order of the log, and tells what has been read then. */
export async function readNews(
  disk: Source,
  cursor: NewsCursor,
  take: (entry: Journal) => void
): Promise<Omit<NewsCursor, 'origins'>> {
  const [known, read] = [toMap(cursor.writers), toMap(cursor.writers)]
  const gaps = new Map(cursor.gaps.map((gap) => [`${gap.length} ${gap.name}`, gap]))
  const locked = await disk.scan(under(KEY.locked('')))
  const firstLocked = Math.min(...locked.map(([, index]) => decode(uint, index)))
  const now = toMap(
    await placesAt(
      disk,
      cursor.places.map(({ length }) => length)
    )
  )
  const start = cursor.places.find(({ name, length }) => now.get(name) === length)?.length ?? 0

  const unopened: Lengths = []
  let end = start
  for await (const page of scanPages(disk, { ...JOURNAL, gte: KEY.journal(start) }, PAGE)) {
    for (const [key, record] of page) {
      const entry = decode(journal, record)
      const [name, { length }] = [short(entry.writer), entry]
      const index = readOrdinal(key)
      const isNews = gaps.delete(`${length} ${name}`) || length > (known.get(name) ?? 0)
      end = index + 1
      if (!isNews) continue
      if (entry.plain.length > 0) {
        read.set(name, Math.max(length, read.get(name) ?? 0))
        take(entry)
      } else if (index >= firstLocked) unopened.push({ name, length })
    }
  }

  const lengths: number[] = []
  for (let back = 1, last = Math.min(end, firstLocked); back <= last; back *= STEP)
    lengths.push(last + 1 - back)
  return {
    writers: toLengths(read),
    gaps: [
      ...gaps.values(),
      ...unopened.filter(({ name, length }) => length < (read.get(name) ?? 0))
    ],
    places: await placesAt(disk, lengths)
  }
}

// The worker's side of the inspector. It only reads, and keeps nothing between calls.
import { checkCount, checkOptions, invalid } from '../../../base/args.js'
import { toId } from '../../../base/bytes.js'
import { CeroError } from '../../../base/errors.js'
import type { Cero } from '../../../cero/cero.js'
import type { Room } from '../../../room/room.js'
import { appModel } from '../../../schema/index.js'
import { shortName } from '../../../schema/spec-data.js'
import type { Overview, ViewRequest, Views } from '../../views.js'
import { membersOf, namesOf } from './members.js'
import { rowsOf, tablesOf } from './tables.js'
import { shown } from './value-text.js'

const LIMIT = { usual: 50, most: 1000 }

type View = Views[keyof Views]

/** `writerOf` is given if `cero` is a copy. What its fresh writers have closed is then left out. */
export async function readView(
  cero: Cero,
  given: unknown,
  writerOf?: (publicKey: Uint8Array) => string
): Promise<View> {
  const { view, scope, table, query = '', ...rest } = checkOptions(given as ViewRequest)
  const limit = Math.min(checkCount(rest.limit ?? LIMIT.usual, 'limit'), LIMIT.most)
  if (view === 'overview') return overviewOf(cero)
  if (typeof scope !== 'string') throw invalid('scope', 'identity, local or the id of a room')

  const read = async (room: Room | null): Promise<View> => {
    const model = appModel(cero.spec, room ? 'room' : scope === 'local' ? 'local' : 'identity')
    const owner = room ?? cero.identity
    switch (view) {
      case 'members':
        return membersOf(cero, room)
      case 'tables':
        return tablesOf(model)
      case 'rows': {
        // By the app's own model, since `local` also has the library's records.
        const found = model.table(table as string)
        const collection = (scope === 'local' ? cero.local : owner).collection(found.name)
        return rowsOf(found, collection, query, limit)
      }
      case 'log': {
        const named = await namesOf(cero, room)
        return (await owner.log.list({ reverse: true, limit })).map((entry) => ({
          id: entry.id,
          name: shortName(entry.name),
          time: entry.time,
          member: named(entry.memberId),
          deviceId: entry.deviceId,
          data: shown(entry.data)
        }))
      }
      case 'volumes':
        return owner.space.volumes((author) => writerOf?.(author) === owner.space.access.writer)
      case 'peers': {
        const named = await namesOf(cero, room)
        return (await owner.sync.peers()).map(({ memberId, deviceId, via, rtt }) => ({
          member: memberId === null ? null : named(memberId),
          deviceId,
          via,
          rtt
        }))
      }
    }
    throw invalid('view', 'one that an inspector shows')
  }

  await cero.ready()
  if (scope === 'identity' || scope === 'local') return read(null)
  // To open any other room would be to start it again, or to join it.
  const { rooms } = await overviewOf(cero)
  const listed = rooms.find(({ id }) => id === scope)
  if (!listed) throw CeroError.NOT_FOUND('This room is not on the list')
  if (!listed.status) throw CeroError.NOT_FOUND('This room is closed, until the app opens it')
  return cero.rooms.with(scope, read)
}

async function overviewOf(cero: Cero): Promise<Overview> {
  const spaces = new Map((await cero.spaces()).map((space) => [toId(space.constants.key), space]))
  return {
    memberId: cero.id,
    deviceId: cero.deviceId,
    identity: {
      id: 'identity',
      name: (await cero.profile.get())?.name ?? null,
      status: cero.sync.status()
    },
    rooms: (await cero.rooms.list()).map(({ id, name }) => {
      const space = spaces.get(id)
      return { id, name, status: space && !space.life.aborted ? space.status() : null }
    }),
    joins: (await cero.rooms.pending()).map(({ id, createdAt, error }) => ({
      id,
      createdAt,
      error: error?.message ?? null
    })),
    copy: null
  }
}

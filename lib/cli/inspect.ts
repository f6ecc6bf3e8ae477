// Reads a directory without opening a Cero: no network, no spec, and not one write.
import fs from '#fs'
import path from '#path'
import { createCorestore, discoveryKeyOf } from '../adapters/corestore.js'
import { namespaceOf, storageOf } from '../adapters/private/corestore-fields.js'
import { noop } from '../async/wait.js'
import { equals, fromId, toId } from '../base/bytes.js'
import { CeroError, isMissing, rethrow } from '../base/errors.js'
import { storePath } from '../cero/directory.js'
import { readDeviceIds } from '../identity/device-ids.js'
import { IdentitySlot } from '../identity/identity-slot.js'
import { deviceKeys } from '../identity/phrase-keys.js'
import { builtinModel } from '../schema/index.js'
import type { Row } from '../schema/model-types.js'
import { coresOf, liveBytesOf, pendingWritesOf, WriterRecord } from '../space/index.js'
import { Database } from '../store/database.js'
import { checkFormat } from '../store/directory-files.js'
import { Disk } from '../store/layer.js'
import { Tables } from '../store/tables.js'
import { Vault } from '../store/vault.js'
import { quoted, sizeText } from './terminal-text.js'

interface Named {
  id: string
  name: string | null
}

interface Usage {
  /** Of the blocks of its logs and files that this device holds. */
  bytes: number
  pending: number
}

export interface Inspection {
  bytes: number
  identity: Named & Usage & { hasPhrase: boolean }
  devices: (Named & { isCurrent: boolean })[]
  rooms: (Named & Usage & { listed: boolean })[]
}

export async function inspect(dir: string, storageKey: Uint8Array | null): Promise<Inspection> {
  const location = storePath(dir)
  if (!fs.existsSync(location) || !checkFormat(path.join(location, 'db'))) {
    throw CeroError.NOT_FOUND(`${dir} holds no Cero storage`)
  }
  const store = createCorestore(location, { readOnly: true })
  try {
    await store.ready()
    const db = Database.unopened(store)
    return { ...(await read(db, unlock(db, storageKey))), bytes: sizeOnDisk(location) }
  } catch (error) {
    return rethrow(error)
  } finally {
    // Nothing was written, and a store that failed to open fails to close too.
    await store.close().catch(noop)
  }
}

export function describe({ bytes, identity, devices, rooms }: Inspection): string[] {
  const title = ({ id, name }: Named): string => (name ? `${id} ${quoted(name)}` : id)
  const usage = (of: Usage): string => `${sizeText(of.bytes)}, pending writes: ${of.pending}`
  return [
    `Storage: ${sizeText(bytes)} on disk`,
    `Identity: ${title(identity)}`,
    `  ${usage(identity)}`,
    `  phrase on this device: ${identity.hasPhrase ? 'yes' : 'no'}`,
    `Devices: ${devices.length}`,
    ...devices.map((device) => `  ${title(device)}${device.isCurrent ? ' (this one)' : ''}`),
    `Rooms: ${rooms.length}`,
    ...rooms.flatMap((room) => [
      `  ${title(room)}${room.listed ? '' : ' (not on the list)'}`,
      `    ${usage(room)}`
    ])
  ]
}

/** Without the key first, since a vault that is open would be locked with it. */
function unlock(db: Database, storageKey: Uint8Array | null): Vault {
  try {
    return new Vault(db.dir, null, true)
  } catch (error) {
    if (Object(error).details?.field !== 'storageKey') throw error
    if (storageKey) return new Vault(db.dir, storageKey, true)
    throw CeroError.INVALID_ARGUMENT('This storage is locked: set CERO_STORAGE_KEY')
  }
}

async function read(db: Database, vault: Vault): Promise<Omit<Inspection, 'bytes'>> {
  const slot = new IdentitySlot(db, vault, namespaceOf(db.store))
  const record = await slot.read()
  if (!record) throw CeroError.NOT_FOUND('This storage holds no identity')
  const home = discoveryKeyOf(record.key)
  const keys = db.keyspace('space', home)
  const rows = (name: string): Promise<Row[]> =>
    new Tables(new Disk(keys)).list(builtinModel('identity').table(name))
  const nameOf = (row?: Row): string | null => (typeof row?.name === 'string' ? row.name : null)
  const [[profile], described, memberships] = await Promise.all(
    ['profiles', 'devices', 'memberships'].map(rows)
  )

  const spaces = await coresOf(db)
  const usageOf = async (discoveryKey: Uint8Array): Promise<Usage> => ({
    bytes:
      (await bytesHeld(db, spaces.get(toId(discoveryKey)) ?? [])) +
      (await liveBytesOf(db, discoveryKey)),
    pending: await pendingWritesOf(db, discoveryKey)
  })
  const ids = new Set(memberships.filter(({ listed }) => listed).map(({ id }) => String(id)))
  for (const discoveryKey of Array.from(spaces.keys(), (id) => fromId(id))) {
    const stored = await new WriterRecord(db, vault, discoveryKey).read()
    if (stored && !equals(discoveryKey, home)) ids.add(toId(stored.key))
  }
  const rooms = []
  for (const id of ids) {
    const row = memberships.find((membership) => membership.id === id)
    const usage = await usageOf(discoveryKeyOf(fromId(id)))
    rooms.push({ id, name: nameOf(row), listed: row?.listed === true, ...usage })
  }

  const own = toId(deviceKeys(record.device).signing.publicKey)
  return {
    identity: {
      id: toId(record.publicKey),
      name: nameOf(profile),
      hasPhrase: slot.readPhrase(record.key) !== null,
      ...(await usageOf(home))
    },
    devices: (await readDeviceIds(keys)).map((id) => ({
      id,
      name: nameOf(described.find((row) => row.id === id)),
      isCurrent: id === own
    })),
    rooms
  }
}

/** A core that is held in part counts by its share of the blocks. */
async function bytesHeld(db: Database, keys: Uint8Array[]): Promise<number> {
  let bytes = 0
  for (const key of keys) {
    // A file that was cleared is still noted, and to open its core would be to create it.
    if (!(await storageOf(db.store).hasCore(discoveryKeyOf(key)))) continue
    const core = db.store.get({ key, active: false })
    await core.ready()
    if (core.length > 0)
      bytes += (core.byteLength * (await core.count(0, core.length))) / core.length
    await core.close()
  }
  return Math.round(bytes)
}

function sizeOnDisk(file: string): number {
  try {
    const stats = fs.lstatSync(file)
    if (!stats.isDirectory()) return stats.size
    return fs.readdirSync(file).reduce((sum, name) => sum + sizeOnDisk(path.join(file, name)), 0)
  } catch (error) {
    // An app that is running may delete a file meanwhile.
    if (isMissing(error)) return 0
    throw error
  }
}

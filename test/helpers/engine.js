// The parts of a space one by one, on real storage and with no network.
import test from 'brittle'
import { Identity } from 'cero'
import { fromId, fromUtf8, toId, toUtf8 } from '../../dist/lib/base/bytes.js'
import { randomBytes } from '../../dist/lib/base/crypto.js'
import { encode } from '../../dist/lib/base/encoding.js'
import { CeroError } from '../../dist/lib/base/errors.js'
import { batch, chain, NO_DIGEST, openBatch } from '../../dist/lib/space/log/blocks.js'
import { Projection } from '../../dist/lib/space/projection/projection.js'
import { corestore, opened } from './app.js'
import { required, table } from './schema.js'
import { OFFLINE } from './storage.js'

/** Gives a `test` whose tests share what `setUp` opens, since opening takes longer than they do. */
export function suite(name, setUp) {
  const tests = []
  test(name, { timeout: 120_000 }, async (t) => {
    await setUp(t)
    for (const [title, run] of tests) await t.test(title, run)
  })
  return (title, run) => tests.push([title, run])
}

export const notes = table([required('id', 'string'), required('text', 'string')], ['id'])

export const note = (text) => ({ name: 'note', version: 1, time: 1, data: fromUtf8(text) })

/** Each note is added to one row, which so shows their order. A second "!" is refused. */
export const rules = {
  signature: 'notes',
  version: 1,
  partsOf: (op) => [op],
  rowOf: () => null,
  describe: ({ data }) => ({ text: toUtf8(data) }),
  plan({ name, data }) {
    if (name !== 'note') return null
    const run = async ({ tx }) => {
      const text = (await trailIn(tx)) + toUtf8(data)
      if (/!.*!/.test(text)) throw CeroError.INVALID_ARGUMENT('That is taken')
      await tx.insert(notes, { id: 'trail', text })
    }
    return { reads: [], run }
  }
}

const trailIn = async (tables) => (await tables.get(notes, { id: 'trail' }))?.text ?? ''

export const trailOf = (projection) => projection.read(trailIn)

export const write = (projection, ...texts) => projection.write(texts.map(note), () => 'member')

export const someone = () => ({ member: toId(randomBytes(32)), device: toId(randomBytes(32)) })

/** A batch in the clear, for a MemoryLog. With no `group` of an outbox, it has an origin of its own. */
export function entry(ops, author = someone(), group = { origin: randomBytes(16), seq: 1 }) {
  return {
    writer: randomBytes(32),
    member: fromId(author.member),
    device: fromId(author.device),
    role: 'member',
    cutoff: 0,
    epoch: new Uint8Array(32),
    sealed: encode(batch, { ...group, ops })
  }
}

/** A BatchLog whose order the test decides. */
export class MemoryLog {
  blocks = []
  snapshot = null
  confirmed = 0
  reorders = 0

  get length() {
    return this.blocks.length
  }

  push(...entries) {
    for (const one of entries) {
      this.blocks.push({ ...one, ...chain(this.blocks.at(-1)?.digest ?? NO_DIGEST, one.writer, 1) })
    }
  }

  reorder(entries) {
    this.reorders++
    this.blocks = []
    this.push(...entries)
  }

  async batches(start, count) {
    return this.blocks.slice(start, start + count)
  }

  async steady() {}
}

/** An open projection, and what it has told its host. */
export async function project(keys, host) {
  const told = []
  const projection = new Projection(keys, {
    rules,
    role: () => 'member',
    isClosing: () => false,
    unseal: (block) => block.sealed,
    changed: (topics, { foreign, failures }) =>
      told.push({ topics: topics && [...topics].toSorted(), foreign, failures }),
    ...host
  })
  await projection.open()
  return { projection, told }
}

/** The space of a new identity that has no network, once it has nothing left to do. */
export async function offlineSpace(t) {
  const { space } = await opened(t, new Identity(await corestore(t), null, OFFLINE))
  await space.until(() => space.isIdle, space.life)
  return space
}

/** Rows of notes from the log of a space, kept apart from the space's own. */
export async function notesOf(space, access = space.access) {
  const unseal = (block) => {
    const key = access.keyring.keys.get(toId(block.epoch))
    return key && openBatch(block, key, space.constants.discoveryKey)
  }
  const keys = space.db.keyspace('space', randomBytes(32))
  return (await project(keys, { me: access.me, log: space.log, unseal })).projection
}

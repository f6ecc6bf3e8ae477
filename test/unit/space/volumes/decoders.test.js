import test from 'brittle'
import fc from 'fast-check'
import { concat, EMPTY, equals } from '../../../../dist/lib/base/bytes.js'
import { decrypt, derive, encrypt, randomBytes } from '../../../../dist/lib/base/crypto.js'
import * as e from '../../../../dist/lib/base/encoding.js'
import { failuresPage, snapshotPage } from '../../../../dist/lib/space/projection/snapshot-pages.js'
import {
  decodeSkeleton,
  encodeSkeleton,
  examineSnapshot,
  SkeletonBuilder
} from '../../../../dist/lib/space/snapshot/skeleton.js'
import { CarrierBlocks } from '../../../../dist/lib/space/sync/carriers/carrier-blocks.js'
import { report } from '../../../../dist/lib/space/sync/peer-channels.js'
import { ClosedVolumes } from '../../../../dist/lib/space/volumes/closed-volumes.js'
import {
  closing,
  closingId,
  isSigned,
  propose,
  voteFor
} from '../../../../dist/lib/space/volumes/rules/closing.js'
import { decodePage, encodePage, paginate } from '../../../../dist/lib/space/volumes/rules/page.js'
import {
  MAX_HEADS,
  NO_ID,
  refOf,
  sizeOfWrite
} from '../../../../dist/lib/space/volumes/rules/write.js'
import { closedVolume, firstEnd } from '../../../../dist/lib/space/volumes/volume-records.js'
import { damaged } from '../../../helpers/damaged.js'
import { check, lived, play, steps, stranger } from '../../../helpers/signed-writes.js'

const scene = lived()
const { room, start } = scene
const { space } = room
const { keyPair } = scene.people[0]
const writes = play(scene, [
  { act: 'post', who: 1, whom: 0 },
  { act: 'take', who: 0, whom: 1 },
  { act: 'role', who: 0, whom: 3 },
  { act: 'ack', who: 2, whom: 0 }
])
const terms = {
  volume: 1,
  parent: NO_ID,
  archive: { hash: NO_ID, length: 2 },
  batches: 2,
  heads: writes.slice(-1),
  takeover: false,
  snapshot: null
}
const proposed = propose(space.discoveryKey, terms, keyPair)
const voted = { ...proposed, votes: [voteFor(space.discoveryKey, proposed, keyPair)] }

async function fuzz(t, numRuns, arbitrary, predicate) {
  await fc.assert(
    fc.asyncProperty(arbitrary, async (value) => predicate(value)),
    { numRuns, endOnFailure: true }
  )
  t.pass(`${numRuns} cases`)
}

test('a page gives back its writes', (t) =>
  fuzz(t, 8, steps, async (list) => {
    const page = encodePage(play(scene, list))
    const decoded = await decodePage(space, page)
    return equals(encodePage(decoded), page) && check(room, start, decoded) !== null
  }))

test('a damaged page never throws, and never passes for other writes', (t) =>
  fuzz(t, 300, damaged(encodePage(writes)), async (bytes) => {
    const decoded = await decodePage(space, bytes)
    if (!decoded || !check(room, start, decoded)) return true
    return decoded.every((one) =>
      writes.some((real) => equals(encodePage([real]), encodePage([one])))
    )
  }))

test('heads cannot make a page much larger than it is reckoned to be', async (t) => {
  const heads = Array.from({ length: MAX_HEADS }, () => refOf({ key: randomBytes(32), length: 1 }))
  const write = stranger(space.discoveryKey).next({ heads })
  t.ok(encodePage([write]).length <= sizeOfWrite(write))
  t.alike(
    paginate([writes[0], write, writes[1]]).map((page) => page.length),
    [1, 1, 1]
  )
  t.is(await decodePage(space, encodePage([{ ...write, heads: [...heads, heads[0]] }])), null)
})

test('a damaged closing never throws, and never passes for other terms', (t) =>
  fuzz(t, 300, damaged(e.encode(e.list(closing), [voted])), (bytes) =>
    (e.tryDecode(e.list(closing), bytes) ?? []).every(
      (one) =>
        !isSigned(space.discoveryKey, one) ||
        equals(closingId(space.discoveryKey, one), closingId(space.discoveryKey, voted))
    )
  ))

test('a damaged carrier block is garbage, and whoever has the key can make none throw', async (t) => {
  const blocks = new CarrierBlocks(space)
  const sealed = blocks.seal({
    closings: [voted],
    covers: writes,
    carriers: [NO_ID],
    page: encodePage(writes)
  })
  t.is(blocks.open(sealed).covers.length, writes.length)
  await fuzz(
    t,
    200,
    damaged(sealed),
    (bytes) => blocks.open(bytes) === null || equals(bytes.subarray(1), sealed.subarray(1))
  )
  const key = derive(space.outerKey, 'carrier')
  const plain = decrypt(sealed.subarray(1), key, space.discoveryKey)
  await fuzz(t, 300, damaged(plain), async (bytes) => {
    const block = blocks.open(
      concat([sealed.subarray(0, 1), encrypt(bytes, key, space.discoveryKey)])
    )
    for (const one of block?.closings ?? []) isSigned(space.discoveryKey, one)
    const page = await decodePage(space, block?.page ?? EMPTY)
    return page === null || page.every(({ length }) => Number.isSafeInteger(length) && length > 0)
  })
})

test('a damaged skeleton never throws, and one that lacks the start of its history never passes', async (t) => {
  const { end } = check(room, start, writes)
  const builder = new SkeletonBuilder(space, start.frontier, null)
  for (const write of writes) builder.add(write)
  const blocks = encodeSkeleton(builder.finish(end.digest, end.voters))
  const terms = { author: voted.terms.author, heads: end.frontier.heads, batches: end.batches }
  t.ok((await decodeSkeleton(space, blocks, false)).writes.length > 0)
  for (const [i, block] of blocks.entries()) {
    await fuzz(t, 150, damaged(block), async (bytes) => {
      const skeleton = await decodeSkeleton(space, blocks.with(i, bytes), false)
      return skeleton === null || examineSnapshot(space, terms, skeleton) === null
    })
  }
})

test('a damaged record or report is CORRUPT, or a value that encodes again', async (t) => {
  const { writes: records } = new ClosedVolumes(space.discoveryKey, null).adopt(
    voted,
    check(room, start, writes)
  )
  const digest = start.digest
  const own = {
    heads: writes,
    writer: NO_ID,
    written: 1,
    controlLength: 2,
    controlDigest: digest,
    logLength: 3,
    applied: 3,
    appliedDigest: digest,
    blind: false,
    revision: 1,
    standby: null,
    volumes: 300,
    lastClosing: NO_ID,
    fetching: true,
    hasLeft: true,
    final: 299,
    chain: digest,
    snapshot: NO_ID
  }
  const samples = [
    [closedVolume, records[0][1]],
    [
      firstEnd,
      e.encode(firstEnd, { heads: writes, controlLength: 2, logLength: 3, backed: ['a'] })
    ],
    [report, e.encode(report, own)],
    [
      snapshotPage,
      e.encode(snapshotPage, {
        type: 'rows',
        table: 't',
        rows: [{ key: digest, creator: 'c', revision: 'revision', bytes: NO_ID }]
      })
    ],
    [failuresPage, e.encode(failuresPage, [{ id: 'tag.1', code: 'NOT_FOUND' }])]
  ]
  for (const [encoding, sample] of samples) {
    t.ok(equals(e.encode(encoding, e.decode(encoding, sample)), sample))
    await fuzz(t, 300, damaged(sample), (bytes) => {
      try {
        return e.encode(encoding, e.decode(encoding, bytes)).length > 0
      } catch (error) {
        return error.code === 'CORRUPT'
      }
    })
  }
})

// What a peer with another build, or a bug, could put into a log: nothing is checked on the way.
import { fromId } from '../../dist/lib/base/bytes.js'
import { randomBytes } from '../../dist/lib/base/crypto.js'
import { encode } from '../../dist/lib/base/encoding.js'
import { batch, sealBatch } from '../../dist/lib/space/log/blocks.js'

export function encodeOps(ops) {
  const stamped = ops.map((op) => ({ version: 0, time: Date.now(), ...op }))
  return encode(batch, { origin: randomBytes(16), seq: 1, ops: stamped })
}

/** Seals `plain` as a batch and appends it. */
export function appendBatch({ space }, plain) {
  return space.appender.turn(() => {
    const { id, key } = space.access.epoch
    const sealed = sealBatch(plain, key, space.constants.discoveryKey, space.log.writer)
    return space.log.append({ type: 'batch', epoch: fromId(id), sealed })
  })
}

// A mirror keeps cores and nothing else, so writes after volume 0 reach it in a carrier: a core that
// one device fills during one run and one volume, with writes by anyone. It vouches for nothing.
import type { Core, Manifest } from '../../../adapters/corestore.js'
import { manifestIn } from '../../../adapters/hyperblobs.js'
import { concat, equals } from '../../../base/bytes.js'
import { decrypt, derive, encrypt } from '../../../base/crypto.js'
import * as e from '../../../base/encoding.js'
import type { Constants } from '../../../membership/entry.js'
import { closing } from '../../volumes/rules/closing.js'

const block = e.struct({
  /** In block 0: the snapshot and the takeovers of its maker's chain, and then its last closing. */
  closings: e.list(closing),
  /** The last write of each writer in this block and those before, so that a reader can skip them. */
  covers: e.list(e.struct({ key: e.key, length: e.uint })),
  /** Other carriers with writes that these depend on, since a mirror lists only the newest. */
  carriers: e.list(e.key),
  page: e.bytes
})

export type CarrierBlock = e.Of<typeof block>

/** Autobase stops reading a core at a block that starts so, should the first release look at one. */
const LEAD = Uint8Array.of(0xff)

export class CarrierBlocks {
  readonly #space: Constants
  readonly #key: Uint8Array
  readonly #namespace: Uint8Array

  constructor(space: Constants) {
    this.#space = space
    this.#key = derive(space.outerKey, 'carrier')
    this.#namespace = derive(space.outerKey, 'carrier', space.discoveryKey)
  }

  manifestOf(publicKey: Uint8Array): Manifest {
    return manifestIn(this.#namespace, publicKey)
  }

  /** Null until the core's manifest is here. */
  isCarrier({ manifest }: Core): boolean | null {
    const namespace = manifest?.signers[0]?.namespace
    return manifest ? namespace !== undefined && equals(namespace, this.#namespace) : null
  }

  seal(value: CarrierBlock): Uint8Array {
    return concat([LEAD, encrypt(e.encode(block, value), this.#key, this.#space.discoveryKey)])
  }

  /** Null for garbage. */
  open(bytes: Uint8Array): CarrierBlock | null {
    const plain = decrypt(bytes.subarray(LEAD.length), this.#key, this.#space.discoveryKey)
    return plain && e.tryDecode(block, plain)
  }
}

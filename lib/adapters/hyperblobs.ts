// Hyperblobs, and what files need of Hypercore, with types.
import Hyperblobs from 'hyperblobs'
import Hypercore from 'hypercore'
import { MANIFEST_VERSION, type Core, type Manifest } from './corestore.js'

export interface BlobId {
  blockOffset: number
  blockLength: number
  byteOffset: number
  byteLength: number
}

export interface BlobCore extends Core {
  contiguousLength: number
  has(start: number, end: number): Promise<boolean>
  count(start: number, end: number): Promise<number>
}

interface Blobs {
  batch(): { put(blob: Uint8Array): Promise<BlobId>; flush(): Promise<void> }
  createReadStream(id: BlobId): AsyncIterable<Uint8Array> & { destroy(): void }
}

export const blobsOf = (core: Core, blockSize: number): Blobs => new Hyperblobs(core, { blockSize })

/** The namespace goes into the core's key, and into all that the signer signs. */
export function manifestIn(namespace: Uint8Array, publicKey: Uint8Array): Manifest {
  const signer = { namespace, publicKey }
  return { version: MANIFEST_VERSION, signers: [signer] }
}

export const keyOfManifest = (manifest: Manifest): Uint8Array => Hypercore.key(manifest)

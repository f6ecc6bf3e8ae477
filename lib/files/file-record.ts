// What the log says of a file. Its blocks are in a core of its own, under a key of its own.
import type { Manifest } from '../adapters/corestore.js'
import { keyOfManifest, manifestIn, type BlobId } from '../adapters/hyperblobs.js'
import { checkName } from '../base/args.js'
import { concat, fromBinary, fromId, toId } from '../base/bytes.js'
import { decrypt, derive, encrypt, hash } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'
import { builtIn, needRole, type RuleSet } from '../data/rules/rule.js'
import { builtinModel } from '../schema/index.js'
import { ordinal } from '../store/keyspace.js'
import type { RoomFile } from './file-types.js'

export type FileRecord = {
  id: string
  signer: Uint8Array
  size: number
  mimetype: string
  epoch: Uint8Array
  wrapped: Uint8Array
  createdAt: number
  name: string | null
  /** How many files the log has before it. Only a row has it. */
  position?: number
}

export const ADD_FILE = '@cero/add-file'
export const DELETE_FILE = '@cero/delete-file'
export const filesTable = builtinModel('room').table('files')
export const deletedFilesTable = builtinModel('room').table('deleted-files')

/** Bytes of a file in each block but the last, and the same with a nonce and a tag. */
export const BLOCK = 64 * 1024
export const SEALED_BLOCK = BLOCK + 40

/**
 * A file's id is the key of its core, which commits to the room and to the author. So no record
 * can take over another member's file, or name a writer's core and have `clear` purge it.
 */
export function manifestOfFile(space: Uint8Array, member: string, signer: Uint8Array): Manifest {
  return manifestIn(hash('file', space, fromId(member)), signer)
}

export function fileRules(space: Uint8Array): RuleSet {
  const isBy = (member: string, { id, signer }: FileRecord): boolean =>
    toId(keyOfManifest(manifestOfFile(space, member, signer))) === id
  return {
    [ADD_FILE]: builtIn<FileRecord>(filesTable.codec, {
      check({ name, mimetype }) {
        if (name !== null) checkName(name, 'name')
        checkName(mimetype, 'mimetype')
      },
      async run(record, { tx, author }) {
        const { id } = record
        const isKnown =
          (await tx.get(filesTable, { id })) || (await tx.get(deletedFilesTable, { id }))
        if (isKnown || !isBy(author.memberId, record)) {
          throw CeroError.PERMISSION_DENIED('This is not a new file of its author')
        }
        const position = (await tx.count(filesTable)) + (await tx.count(deletedFilesTable))
        await tx.insert(filesTable, { ...record, position })
      }
    }),
    [DELETE_FILE]: builtIn<{ id: string }>(deletedFilesTable.codec, {
      async run({ id }, { tx, author }) {
        // Two members may delete it at once.
        if (await tx.get(deletedFilesTable, { id })) return
        const record = (await tx.get(filesTable, { id })) as FileRecord | null
        if (!record) throw noSuchFile(id)
        if (!isBy(author.memberId, record))
          needRole(author, 'admin', "Deleting another member's file")
        await tx.delete(filesTable, filesTable.keyOf({ id }))
        await tx.insert(deletedFilesTable, { id })
      }
    })
  }
}

export function noSuchFile(id: string): CeroError {
  return CeroError.NOT_FOUND('This room has no such file', { id })
}

/** The log is in the clear on a member's disk, and the keys of epochs are not. */
export function wrapKey(secret: Uint8Array, epochKey: Uint8Array, id: string): Uint8Array {
  return encrypt(secret, derive(epochKey, 'file'), fromId(id))
}

export function unwrapKey({ id, wrapped }: FileRecord, epochKey: Uint8Array): Uint8Array | null {
  const secret = decrypt(wrapped, derive(epochKey, 'file'), fromId(id))
  return secret?.length === 32 ? secret : null
}

/** What a block is bound to. */
export function placeOf(space: Uint8Array, key: Uint8Array, index: number): Uint8Array {
  return concat([space, key, fromBinary(ordinal(index))])
}

export const blocksOf = (size: number): number => Math.ceil(size / BLOCK)

/** The blocks from `first` up to `end` of a file of `size` bytes. */
export function blobOf(size: number, first = 0, end = blocksOf(size)): BlobId {
  const plain = Math.min(size, end * BLOCK) - first * BLOCK
  return {
    blockOffset: first,
    blockLength: end - first,
    byteOffset: first * SEALED_BLOCK,
    byteLength: plain + (end - first) * (SEALED_BLOCK - BLOCK)
  }
}

export function toFile({ id, name, mimetype, size }: FileRecord): RoomFile {
  return { id, key: fromId(id), name, mimetype, blob: blobOf(size), size }
}

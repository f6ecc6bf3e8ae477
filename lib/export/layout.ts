// lib/export writes a room to a directory that can be read without Cero, and makes a room of one.
// docs/export.md describes the directory.
import type { Signal } from '../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../base/args.js'
import { byteLength } from '../base/bytes.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import type { Profile, RoomProfile } from '../data/handles/profile.js'
import type { Settings } from '../data/handles/settings.js'
import type { Files } from '../files/files.js'
import type { Model } from '../schema/model-types.js'
import type { Space } from '../space/index.js'
import type { Docs } from '../yjs/docs.js'

/** How far an export or an import has come. */
export interface TransferProgress {
  /** `checking` is an import's first reading, which writes nothing. */
  stage: 'checking' | 'rows' | 'docs' | 'files'
  /** Rows, documents, or bytes of files. */
  done: number
  /** Null while that is not known. */
  total: number | null
}

/** The options of `room.export()` and `rooms.import()`. */
export interface TransferOptions {
  /** Called as the work goes on. */
  onProgress?(progress: TransferProgress): void
  /** Cancels it. */
  signal?: Signal
}

/** @internal What is needed of a Room. */
export interface RoomParts {
  readonly model: Model
  readonly profile: Profile<RoomProfile>
  readonly settings: Settings
  readonly files: Files
  readonly docs: Docs
  readonly members: { list(): Promise<{ id: string; name: string | null; role: string }[]> }
  setCounter(name: string, value: number): Promise<void>
  data(): Promise<Space>
}

export const FORMAT = 1

export const NAMES = {
  room: 'room.json',
  /** There from the start of an export to its end. */
  unfinished: 'UNFINISHED',
  members: 'members.jsonl',
  settings: 'settings.jsonl',
  counters: 'counters.jsonl',
  docs: 'docs.jsonl',
  files: 'files.jsonl',
  rows: 'rows'
}

export function checkTransfer(
  what: string,
  dir: unknown,
  options: TransferOptions | undefined
): TransferOptions {
  if (typeof dir !== 'string' || dir === '' || dir.includes('\0'))
    throw invalid('dir', 'the path of a directory')
  warnOfUnknown(what, options, OPTIONS.transfer)
  const { onProgress, signal } = checkOptions(options)
  checkFunction(onProgress, 'onProgress')
  return { onProgress, signal }
}

/** Bytes of a name. File systems take 255. */
const LONGEST = 120

/**
 * A name for a file, made of one that any member may have chosen. The number keeps it apart from
 * all others on any file system, and from the names that Windows reserves.
 */
export function fileNameOf(number: number, name: string | null): string {
  const safe = (name ?? '').normalize('NFC').replace(/[^\p{L}\p{N}\p{M}._ -]+/gu, '_')
  const letters = Array.from(safe).slice(-LONGEST)
  // The end is kept, since it has the extension.
  while (byteLength(letters.join('')) > LONGEST) letters.shift()
  const plain = letters
    .join('')
    .replace(/\.{2,}/g, '.')
    .replace(/^[. ]+|[. ]+$/g, '')
  return [String(number).padStart(4, '0'), plain].filter(Boolean).join('-')
}

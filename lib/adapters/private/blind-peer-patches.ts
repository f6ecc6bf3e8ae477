// What we change in blind-peer, the mirror's server, so that eviction holds and can be undone.
import { Queue } from '../../async/queue.js'
import { toHex } from '../../base/bytes.js'
import { discoveryKeyOf, type Core } from '../corestore.js'

interface CoreRecord {
  key: Uint8Array
  priority: number
  bytesAllocated: number
  blocksCleared: number
  bytesCleared: number
}

/** Fetches one open core, and keeps its record up to date. */
interface Tracker {
  core: Core
  record: CoreRecord | null
  id: string
  /** Evicts the core. */
  gc(): void
}

interface RawMirror {
  maxBytes: number
  digest: { bytesAllocated: number }
  closing: Promise<void> | null
  activeReplication: Map<string, Tracker>
  db: {
    /** In the order of eviction: the lower priority first. */
    createGcCandidateReadStream(): AsyncIterable<CoreRecord>
    updateCore(record: CoreRecord, id: string): void
  }
  needsGc(): boolean
  flush(): Promise<void>
  _oncoreopen(core: { discoveryKey: Uint8Array }): void
  _activateCore(stream: unknown, request: { key: Uint8Array }): Promise<void>
}

/**
 * blind-peer evicts at its next flush, up to ten seconds after a core has passed the limit. By then
 * it has told the device that it holds the core. Here it evicts as soon as it knows the size.
 */
export function evictPromptly(peer: object): void {
  const mirror = peer as RawMirror
  const opened = mirror._oncoreopen.bind(mirror)
  mirror._oncoreopen = (raw) => {
    opened(raw)
    const tracker = mirror.activeReplication.get(toHex(raw.discoveryKey))
    if (!tracker) return
    keepOneDownload(tracker.core)
    tracker.core.on('append', () => {
      // What can never fit goes first, or it would push out all the others in vain.
      if (tracker.record && tracker.record.bytesAllocated >= mirror.maxBytes) tracker.gc()
    })
  }
  const flush = mirror.flush.bind(mirror)
  // One flush evicts and then counts. It reports its failures as events, and never rejects.
  mirror.flush = async () => {
    await flush()
    if (mirror.needsGc() && !mirror.closing) await flush()
  }
}

/** blind-peer leaves a core's first download running when it evicts it, and counts no more of it. */
function keepOneDownload(core: Core): void {
  const download = core.download.bind(core)
  let current: { destroy(): void } | undefined
  core.download = (range) => {
    current?.destroy()
    return (current = download(range))
  }
}

/**
 * blind-peer never fetches evicted blocks again. Here it does when a device offers the core and
 * it fits. A log may push files out, but nothing pushes out its own kind, or two would take turns.
 */
export function restoreEvicted(peer: object): void {
  const mirror = peer as RawMirror
  const activate = mirror._activateCore.bind(mirror)
  const turns = new Queue()
  mirror._activateCore = async (stream, request) => {
    await activate(stream, request)
    const tracker = mirror.activeReplication.get(toHex(discoveryKeyOf(request.key)))
    if (tracker?.record?.blocksCleared) await turns.run(() => restore(mirror, tracker))
  }
}

async function restore(mirror: RawMirror, { core, record, id }: Tracker): Promise<void> {
  if (!record?.blocksCleared || mirror.closing) return
  let room = mirror.maxBytes - mirror.digest.bytesAllocated
  for await (const other of mirror.db.createGcCandidateReadStream()) {
    if (room > record.bytesCleared || other.priority >= record.priority) break
    room += other.bytesAllocated
  }
  if (room <= record.bytesCleared || core.closing) return
  Object.assign(record, { blocksCleared: 0, bytesCleared: 0, bytesAllocated: core.byteLength })
  mirror.db.updateCore(record, id)
  core.download({ start: 0, end: -1 })
  await mirror.flush()
}

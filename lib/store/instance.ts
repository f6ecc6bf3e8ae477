import fs from '#fs'
import os from '#os'
import path from '#path'
import type { Connection } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { equals, toUtf8 } from '../base/bytes.js'
import { randomBytes } from '../base/crypto.js'
import * as e from '../base/encoding.js'
import { eraseSmall, flushLogs, flushLogsNow, readSmall } from './directory-files.js'
import { listStamps, makeStamp, retireStamp, stampFits, stampName } from './directory-stamp.js'
import type { Keyspace } from './keyspace.js'

const instanceRecord = e.struct({
  instance: e.key,
  stamp: e.text,
  /** When the system booted, if a writer may be longer than the disk knows. Else 0. */
  unflushed: e.uint
})

/** Written with the instance record. The first release wrote none, so it names its stamp. */
const runRecord = e.struct({ stamp: e.text, run: e.key, bootId: e.text, uptime: e.uint })

type RunRecord = e.Of<typeof runRecord>

/** Holds the id of a run for as long as no peer can have an append that the disk lacks. */
const SAFE_FILE = 'CERO-SAFE'

/** Two readings of the time of one boot differ by less than this. */
const BOOT_SLACK = 5000

/** In milliseconds. A sandbox may hide it, and then only the boot id can show the same boot. */
function uptime(): number {
  try {
    return Math.floor(1000 * os.uptime())
  } catch {
    return 0
  }
}

const bootTime = (): number => Math.max(1, Date.now() - uptime())

/** Only Linux names each boot. Elsewhere this is empty. */
function readBootId(): string {
  try {
    return toUtf8(fs.readFileSync('/proc/sys/kernel/random/boot_id')).trim()
  } catch {
    return ''
  }
}

/** The instances that have appends under way. One listener serves them all. */
const atExit = new Set<Instance>()
const runtime: Pick<NodeJS.Process, 'on'> = Reflect.get(globalThis, 'Bare') ?? process
runtime.on('exit', () => {
  for (const instance of atExit) instance.flushAtExit()
})

/**
 * The owner of a directory's writers. Its `id` changes when a writer could fork: when the directory
 * is a copy, or when a peer may hold an append that a power cut took from the disk.
 */
export class Instance {
  id: Uint8Array = randomBytes(32)
  readonly #dir: string
  readonly #meta: Keyspace
  readonly #run = randomBytes(32)
  readonly #bootId = readBootId()
  // Only `run()` is used, which gives each failure to its caller.
  readonly #checkpoints = new Job(() => this.#checkpoint(), noop)
  readonly #connections = new Set<Connection>()
  /** How many connections there have been. */
  #connected = 0
  /** The names of our stamps that may be on the disk, the current one last. */
  #stamps: string[] = []
  #appends = 0
  /** Whether the disk says that appends are under way. */
  #announced = false
  /** Whether SAFE_FILE may hold the id of this run. */
  #markedSafe = false

  constructor(dir: string, meta: Keyspace) {
    this.#dir = dir
    this.#meta = meta
  }

  async open(): Promise<void> {
    const [stored, storedRun] = await this.#meta.getMany(['instance', 'run'])
    const last = stored && e.tryDecode(instanceRecord, stored)
    const run = storedRun && e.tryDecode(runRecord, storedRun)
    if (last && stampFits(this.#dir, last.stamp)) {
      const lost = this.#mayHaveLost(last.unflushed, run?.stamp === last.stamp ? run : null)
      if (!lost) this.id = last.instance
      this.#stamps.push(stampName(last.stamp))
    }
    await this.#save()
    try {
      this.#retireStamps()
    } catch {
      // A backup fits for as long as its stamp stays, so its writers must not grow here.
      this.id = randomBytes(32)
      this.#stamps = this.#stamps.slice(-1)
      await this.checkpoint()
    }
    for (const name of listStamps(this.#dir)) {
      try {
        if (!this.#stamps.includes(name)) retireStamp(this.#dir, name)
      } catch {
        // A stray stamp decides nothing, and the next start tries again.
      }
    }
  }

  close(): void {
    atExit.delete(this)
  }

  /**
   * Peers get an append before the disk does. A writer that lost one to a power cut would fork, so
   * the disk is first told to expect some, until a `checkpoint` finds none under way.
   */
  async appending<T>(append: () => Promise<T>): Promise<T> {
    this.#appends++
    try {
      if (!this.#announced) await this.checkpoint()
      return await append()
    } finally {
      this.#appends--
    }
  }

  checkpoint(): Promise<void> {
    return this.#checkpoints.run()
  }

  /** To be called before a core is offered on a connection. If this throws, it must not be. */
  replicating(connection: Connection): void {
    if (this.#markedSafe) eraseSmall(path.join(this.#dir, SAFE_FILE))
    this.#markedSafe = false
    if (this.#connections.has(connection) || connection.destroyed) return
    this.#connected++
    this.#connections.add(connection)
    connection.on('close', () => this.#connections.delete(connection))
  }

  /** No peer hears from this process again, and all that one has heard is in RocksDB's log. */
  flushAtExit(): void {
    try {
      flushLogsNow(this.#dir)
    } catch {
      // Without the mark, the next start assumes the worst.
      return
    }
    this.#markSafe()
  }

  #mayHaveLost(unflushed: number, run: RunRecord | null): boolean {
    if (unflushed === 0) return false
    const safe = readSmall(path.join(this.#dir, SAFE_FILE))
    if (run && safe && equals(safe, run.run)) return false
    // What a killed process wrote is safe in the system's cache, unless the system went down too.
    if (run?.bootId && this.#bootId) return run.bootId !== this.#bootId || uptime() < run.uptime
    return Math.abs(unflushed - bootTime()) > BOOT_SLACK
  }

  /** The old stamp goes last, so that a crash in between does not look like a copy. */
  async #checkpoint(): Promise<void> {
    const busy = await this.#save()
    this.#retireStamps()
    this.#announced = busy
  }

  /** Records a new stamp and flushes. Tells whether the record says that appends are under way. */
  async #save(): Promise<boolean> {
    const stamp = makeStamp(this.#dir)
    this.#stamps.push(stampName(stamp))
    const busy = this.#appends > 0
    const [alone, connected] = [this.#connections.size === 0, this.#connected]
    const record = { instance: this.id, stamp, unflushed: busy ? bootTime() : 0 }
    const run = { stamp, run: this.#run, bootId: this.#bootId, uptime: uptime() }
    this.#announced &&= busy
    if (busy) atExit.add(this)
    // With no peer so far this holds already, and a crash during the flush need not cost the writers.
    if (busy && connected === 0) this.#markSafe()
    await this.#meta.write([
      ['instance', e.encode(instanceRecord, record)],
      ['run', e.encode(runRecord, run)]
    ])
    await flushLogs(this.#dir)
    if (!busy) atExit.delete(this)
    if (busy && alone && connected === this.#connected) this.#markSafe()
    return busy
  }

  #retireStamps(): void {
    while (this.#stamps.length > 1) {
      retireStamp(this.#dir, this.#stamps[0])
      this.#stamps.shift()
    }
  }

  #markSafe(): void {
    if (this.#markedSafe) return
    this.#markedSafe = true
    try {
      fs.writeFileSync(path.join(this.#dir, SAFE_FILE), this.#run, { mode: 0o600 })
    } catch {
      // Without the mark, the next start assumes the worst.
    }
  }
}

import type { Connection } from '../adapters/transport/hyperswarm.js'
import type { Hub } from '../async/hub.js'
import { closedError } from '../async/resource.js'
import { Deadline, type Signal } from '../async/wait.js'
import { rethrow } from '../base/errors.js'
import { checkLimit } from '../base/limits.js'
import type { UploadSource } from '../mirror/uploads.js'
import type { Database } from '../store/database.js'
import type { Written } from '../store/operation.js'
import type { Tables } from '../store/tables.js'
import { caughtUpTest, hasMembers } from './joining/arrival.js'
import { Compactor, type CompactOptions } from './snapshot/compactor.js'
import { SpaceParts } from './space-parts.js'
import type { Space } from './space.js'
import type { SyncPeer } from './sync/sync-status.js'
import { listVolumes, type Volume } from './volumes/list-volumes.js'
import type { StepBuilder } from './writing/appender.js'

const CLOSING = 5000

/** The `Space` that code above the engine sees, on top of its parts. */
export class SpaceEngine extends SpaceParts implements Space {
  get hub(): Hub {
    return this.options.hub
  }

  get db(): Database {
    return this.options.db
  }

  get isEmpty(): boolean {
    return this.log.length + this.projection.outbox.count === 0
  }

  get needsMending(): boolean {
    return this.appender.hasWork
  }

  get networking(): Space['networking'] {
    if (!this.network) return 'off'
    return this.network.paused ? 'paused' : 'on'
  }

  volumes(isForeign?: (author: Uint8Array) => boolean): Volume[] {
    return listVolumes(this.log, isForeign)
  }

  read<T>(task: (tables: Tables) => Promise<T>): Promise<T> {
    if (this.life.aborted) return Promise.reject(closedError())
    return this.projection.read(task).catch(rethrow)
  }

  write(name: string, data: Uint8Array): Promise<Written> {
    if (this.life.aborted) return Promise.reject(closedError())
    checkLimit('operation', data.length, name)
    this.sender.noteWrite()
    return this.writes.add({ name, data, version: this.options.rules.version, time: Date.now() })
  }

  writesDone(): Promise<void> {
    return this.projection.idle()
  }

  drain(): Promise<void> {
    return this.sender.drain()
  }

  postponeSending(): () => void {
    return this.sender.postpone()
  }

  tellRejections(): void {
    this.rejections.check()
  }

  async control(build: StepBuilder): Promise<void> {
    await this.seated()
    await this.controlUnseated(build)
  }

  controlUnseated(build: StepBuilder): Promise<void> {
    return this.appender.control(build).catch((error) => rethrow(this.life.reason ?? error))
  }

  rotate(): Promise<void> {
    return this.control(() => [this.appender.rotation()])
  }

  async closingDone(): Promise<void> {
    await this.within(CLOSING, () => !this.log.closer.hasWork, this.life)
  }

  async compact(options: CompactOptions): Promise<void> {
    const { log, access, projection } = this
    const compactor = new Compactor({
      log,
      access,
      projection,
      version: this.options.rules.version,
      condenser: this.options.content?.condenser,
      isConnected: (writer) => this.replication.isConnected(writer),
      mark: async () => {
        await this.drain()
        await this.markClosing()
        await this.refresh()
        await projection.catchUp()
      },
      within: (ms, condition, signal) => this.within(ms, condition, signal)
    })
    const deadline = new Deadline('Compacting', { ...options, timeout: options.timeout ?? 0 })
    const work = async (signal: Signal): Promise<void> => {
      await this.seated(signal)
      await this.until(() => this.isUnlocked, signal)
      await compactor.run(options, signal)
      await this.eraser.finish()
      if (this.life.aborted) throw closedError()
    }
    await deadline
      .follow(this.life)
      .run(work)
      .catch((error) => rethrow(this.life.reason ?? error))
  }

  async seated(signal?: Signal): Promise<void> {
    const done = (): boolean => this.access.able || !this.access.role
    if (!done()) {
      await new Deadline("Waiting for this device's seat", { signal }).run((end) =>
        this.until(done, end)
      )
    }
    if (this.life.aborted) throw closedError()
    this.roleNow()
  }

  mend(): Promise<void> {
    return this.appender.turn(async () => {})
  }

  participantChanged(): void {
    this.follower.update('keys')
  }

  peers(): Map<Connection, SyncPeer> {
    return this.replication.peers()
  }

  demand(): () => void {
    return this.replication.demand()
  }

  setActive(active: boolean): void {
    if (this.replication.topic) this.replication.topic.active = active
  }

  mirrorFiles(source: UploadSource): void {
    this.replication.mirroring?.uploads.follow(source)
  }

  async findMembers(signal: Signal, met: () => void): Promise<void> {
    const { replication } = this
    replication.topic?.hurry()
    await this.until(() => this.status().peers + replication.reports.length > 0, signal)
    met()
    await this.until(() => hasMembers(this), signal)
  }

  caughtUp(signal: Signal): Promise<void> {
    return this.until(caughtUpTest(this), signal)
  }

  async flushed(signal: Signal): Promise<void> {
    const last = this.projection.outbox.groups.at(-1)
    await this.until(() => !last || !this.projection.outbox.groups.includes(last), signal)
    const wait = new Deadline('Flushing', { timeout: 0 }).follow(signal).follow(this.life)
    await wait.run((end) => this.replication.flushed(end))
  }
}

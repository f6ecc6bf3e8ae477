// What an inspector can ask of the worker, and what it gets. Every answer is plain JSON.
import type { SyncPeer, SyncStatus, Volume } from '../space/index.js'

/** The scopes that are no room. Any other scope is a room's id. */
export type ScopeId = 'identity' | 'local' | (string & {})

export interface ViewRequest {
  view: keyof Views
  scope?: ScopeId
  table?: string
  /** As it was typed. */
  query?: string
  limit?: number
}

export interface Views {
  overview: Overview
  members: Members
  tables: TableInfo[]
  rows: Rows
  log: LogLine[]
  volumes: Volume[]
  peers: Peer[]
}

export interface Scope {
  id: ScopeId
  name: string | null
  /** Null for `local`, and for a room that the app has closed. */
  status: SyncStatus | null
}

export interface Overview {
  memberId: string
  deviceId: string
  identity: Scope
  rooms: Scope[]
  /** The joins that go on in the background. */
  joins: { id: string; createdAt: number; error: string | null }[]
  /** Set if this is a copy of a directory, and not a running app. */
  copy: { takenAt: number; hasSpec: boolean; follows: boolean } | null
}

export interface Person {
  id: string
  name: string | null
}

export interface Members {
  members: (Person & { role: string; createdAt: number })[]
  devices: (Person & {
    member: Person | null
    role: string
    isCurrent: boolean
    createdAt: number
  })[]
  /** `uses` and `expires` are 0 where there is no limit. */
  invites: {
    by: Person
    role: string
    used: number
    uses: number
    expires: number
    open: boolean
  }[]
}

export interface TableInfo {
  name: string
  key: string[]
  indexes: string[]
  hasSearch: boolean
  write: string
}

/** A value as one line, and in full. Both are cut if they are long. */
export interface Shown {
  line: string
  full: string
}

export interface Rows {
  columns: string[]
  /** A cell is null where the row has no value. */
  rows: { cells: (string | null)[]; full: string }[]
  total: number
  index: string | null
  scans: boolean
}

export interface LogLine {
  id: string
  name: string
  time: number
  member: Person
  deviceId: string
  data: Shown
}

export interface Peer extends Omit<SyncPeer, 'memberId'> {
  member: Person | null
}

// The private fields of Hyperswarm and HyperDHT that we read or replace.
import { noop } from '../../async/wait.js'
import type { Connection, Discovery, Endpoint, FoundPeer, Swarm } from '../transport/hyperswarm.js'

/** A DHT node that passes connection requests on to this device, and where it sends them. */
export interface Registration {
  relayAddress: Endpoint
  peerAddress: Endpoint
}

interface RawAnnouncer {
  relays: Registration[]
  _closestNodes: Endpoint[] | null
  _updating: Promise<void> | null
  _activeQuery: RawQuery | null
  _sleeper: { resume(): void }
}

interface RawQuery {
  /** How many of the closest nodes the query looks for, and then writes to. */
  k: number
  closestReplies: unknown[]
  /** The requests under way, and how many of them have gone a second with no reply. */
  inflight: number
  _slow: number
  destroy(): void
}

interface RawDiscovery {
  topic: Uint8Array
  isServer: boolean
  _onpeer(peer: FoundPeer): void
  _closestNodes: Endpoint[] | null
  _activeQuery: RawQuery | null
}

interface RawNode extends Endpoint {
  sampled: number
}

interface AnnounceOptions {
  /** Set for the first announcement of a topic. */
  clear?: boolean
  closestNodes?: Endpoint[] | null
}

interface RawDht {
  firewalled: boolean
  io: { firewalled: boolean; inflight: { to: Endpoint; destroy(): void }[] }
  health: { reset(): void }
  nodes: { toArray(): RawNode[] }
  announce(topic: Uint8Array, keys: unknown, relays: unknown, options?: AnnounceOptions): RawQuery
  lookup(topic: Uint8Array, options?: { commit?: unknown; retries?: number }): RawQuery
  _nat: { constructor: new () => RawDht['_nat'] }
  _nonePersistentSamples: string[]
  _onwakeup(): void
  _removeNode(node: RawNode): void
  _updateNetworkState(onlyFirewall: boolean): Promise<boolean>
}

interface RawSwarm {
  dht: RawDht
  server: {
    _announcer: RawAnnouncer | null
    firewall(key: Uint8Array, ...rest: unknown[]): boolean | Promise<boolean>
  }
  topics(): Iterable<RawDiscovery>
  _allConnections: {
    get(key: Uint8Array): Connection | undefined
    delete(connection: Connection): void
  }
  _flushTick: number
  _upsertPeer(
    key: Uint8Array,
    relayAddresses: Endpoint[]
  ): { forceRelaying: boolean; _flushTick: number } | null
  _connect(peer: object, queued: boolean): void
}

const raw = (swarm: Swarm): RawSwarm => swarm as unknown as RawSwarm
const rawDiscovery = (session: Discovery): RawDiscovery =>
  (session as unknown as { discovery: RawDiscovery }).discovery

/** False for a look-alike that an app passes, which finds and dials its peers in its own way. */
export function isHyperswarm(swarm: Swarm): boolean {
  return typeof raw(swarm)._connect === 'function'
}

// Dialling

/** The connection to a peer, whether it is open or still being made. */
export function connectionTo(swarm: Swarm, key: Uint8Array): Connection | undefined {
  return raw(swarm)._allConnections.get(key)
}

/** Dials past Hyperswarm's queue and limits, with no retry. Nothing if its firewall refuses. */
export function dial(swarm: Swarm, peer: FoundPeer, forceRelay: boolean): Connection | undefined {
  const info = raw(swarm)._upsertPeer(peer.publicKey, peer.relayAddresses)
  if (!info) return undefined
  info.forceRelaying = forceRelay
  // `swarm.flush()` waits for every connection that is being made, and hears only of queued ones.
  info._flushTick = raw(swarm)._flushTick
  raw(swarm)._connect(info, true)
  return connectionTo(swarm, peer.publicKey)
}

/** Ends a connection so that the next one to that peer is not refused as a duplicate. */
export function abandon(swarm: Swarm, connection: Connection): void {
  raw(swarm)._allConnections.delete(connection)
  connection.destroy()
}

/** Gives the peers that a topic finds to `found`, and not to Hyperswarm. Returns what undoes it. */
export function divertPeers(session: Discovery, found: (peer: FoundPeer) => void): () => void {
  const discovery = rawDiscovery(session)
  const original = discovery._onpeer
  discovery._onpeer = found
  return () => {
    discovery._onpeer = original
  }
}

// Announcing topics

/** Has each announcement of a topic but the first go to `width` nodes, in place of twenty. */
export function narrowAnnouncements(swarm: Swarm, width: number): void {
  const { dht } = raw(swarm)
  const announce = dht.announce.bind(dht)
  dht.announce = (topic, keys, relays, options = {}) => {
    if (options.clear) return announce(topic, keys, relays, options)
    const closestNodes = options.closestNodes?.slice(0, width)
    const query = announce(topic, keys, relays, { ...options, closestNodes })
    query.k = width
    return query
  }
}

/** Has a search that announces nothing ask a silent node `retries` more times, in place of five. */
export function shortenLookups(swarm: Swarm, retries: number): void {
  const { dht } = raw(swarm)
  const lookup = dht.lookup.bind(dht)
  dht.lookup = (topic, options) =>
    lookup(topic, options?.commit ? options : { ...options, retries })
}

/** Ends a topic's search, and has the next one start from the routing table. */
export function resetSearch(session: Discovery): void {
  const discovery = rawDiscovery(session)
  discovery._closestNodes = null
  discovery._activeQuery?.destroy()
}

/** One topic that this device has announced, and the nodes that took the announcement. */
export function someAnnouncement(swarm: Swarm): { topic: Uint8Array; nodes: Endpoint[] } | null {
  for (const { topic, isServer, _closestNodes: nodes } of raw(swarm).topics()) {
    if (isServer && nodes?.length) return { topic, nodes }
  }
  return null
}

// Being reachable

/** Null unless the swarm listens. Each round of registering makes a new array. */
export function registrationsOf(swarm: Swarm): Registration[] | null {
  return raw(swarm).server._announcer?.relays ?? null
}

export function isRegistering(swarm: Swarm): boolean {
  return Boolean(raw(swarm).server._announcer?._updating)
}

/** `server.refresh()` alone waits for the end of a pause, and for the DHT to call itself online. */
export function registerNow(swarm: Swarm): void {
  const announcer = raw(swarm).server._announcer
  if (!announcer || announcer._updating) return
  announcer._closestNodes = null
  raw(swarm).dht.health.reset()
  swarm.server.refresh()
  announcer._sleeper.resume()
}

/** Has a round of registering go on with the replies that it has, if the other nodes are silent. */
export function skipSilentNodes(swarm: Swarm): void {
  const query = raw(swarm).server._announcer?._activeQuery
  if (query && query.closestReplies.length > 0 && query._slow === query.inflight) query.destroy()
}

/** Has the server answer a connection request only once `ready` has resolved for its caller. */
export function beforeHandshake(swarm: Swarm, ready: (key: Uint8Array) => Promise<void>): void {
  const { server } = raw(swarm)
  const { firewall } = server
  server.firewall = (key, ...rest) => ready(key).then(() => firewall(key, ...rest))
}

/** Drops a node from the routing table, and fails the requests that wait for it. */
export function forgetNode(swarm: Swarm, { host, port }: Endpoint): void {
  const { dht } = raw(swarm)
  const isIt = (node: Endpoint): boolean => node.host === host && node.port === port
  for (const node of dht.nodes.toArray().filter(isIt)) dht._removeNode(node)
  for (const request of dht.io.inflight.filter(({ to }) => isIt(to))) request.destroy()
}

/** HyperDHT would go on giving peers its old address, and saying that no firewall is before it. */
export function forgetAddress(swarm: Swarm): void {
  const { dht } = raw(swarm)
  dht._onwakeup()
  dht._nat = new dht._nat.constructor()
  dht._nonePersistentSamples = []
  for (const node of dht.nodes.toArray()) node.sampled = 0
  dht.firewalled = dht.io.firewalled = true
}

/** HyperDHT tests for a firewall as it starts, and then not for twenty minutes. */
export function testFirewall(swarm: Swarm): void {
  // A test that fails leaves the device counted as firewalled, which works on every network.
  raw(swarm).dht._updateNetworkState(true).catch(noop)
}

/** A DHT that could not bind its socket fails to end, and its watch on the interfaces keeps the process alive. */
export function stopWatchingInterfaces(swarm: Swarm): void {
  const { io } = swarm.dht as unknown as { io: { networkInterfaces: { destroy(): unknown } } }
  io.networkInterfaces.destroy()
}

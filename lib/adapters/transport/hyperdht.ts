// HyperDHT's nodes that serve others, with types for the part that we use.
import DHT from 'hyperdht'

interface DhtNode {
  fullyBootstrapped(): Promise<void>
  destroy(): Promise<void>
}

/** A device asks four nodes for its address before it connects, and one may be slow. */
const NODES = 5

/**
 * A whole DHT on one machine. The first node is at `port`, and the others are at the ports after it
 * if those are free, so that devices find them again after a restart.
 */
export async function startBootstrap(
  host: string,
  port: number
): Promise<{ destroy(): Promise<void> }> {
  const nodes: DhtNode[] = []
  const start = (node: DhtNode): Promise<void> => {
    nodes.push(node)
    return node.fullyBootstrapped()
  }
  const destroy = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node.destroy()))
  }
  const options = { host, bootstrap: [{ host, port }], ephemeral: false, firewalled: false }
  try {
    await start(DHT.bootstrapper(port, host, { host }))
    for (let i = 1; i < NODES; i++) await start(new DHT({ ...options, port: (port + i) % 65536 }))
  } catch (error) {
    // The first error is the one to report.
    await Promise.allSettled([destroy()])
    throw error
  }
  return { destroy }
}

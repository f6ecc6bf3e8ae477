import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'

/** Set up as Cero's is on loopback: it binds no other interface, and connects with no hole punch. */
export class LoopbackSwarm extends Hyperswarm {
  constructor(options) {
    const { bootstrap } = options
    super({ ...options, dht: new DHT({ bootstrap, host: '127.0.0.1', firewalled: false }) })
  }
}

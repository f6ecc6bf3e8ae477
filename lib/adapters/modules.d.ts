// These packages ship no types. The files beside this one import them and declare the part that
// we use, so our own declarations never name an untyped module.
declare module '@hyperswarm/secret-stream'
declare module 'autobase'
declare module 'autobase/lib/*'
declare module 'b4a'
declare module 'blind-pairing-core'
declare module 'blind-peer'
declare module 'blind-peering'
declare module 'blind-relay'
declare module 'compact-encoding'
declare module 'corestore'
declare module 'dns-packet'
declare module 'hrpc/runtime'
declare module 'hyperblobs'
declare module 'hypercore'
declare module 'hypercore/lib/*'
declare module 'hyperdht'
declare module 'hyperdht/testnet.js'
declare module 'hyperswarm'
declare module 'keet-identity-key'
declare module 'paparam'
declare module 'protomux'
declare module 'protomux-wakeup'
declare module 'sodium-native'
declare module 'z32'

declare module '#dns-packet'

declare module '#dgram' {
  import dgram from 'node:dgram'
  export default dgram
}

declare module '#fs' {
  import fs from 'node:fs'
  export default fs
}

declare module '#http' {
  import http from 'node:http'
  export default http
}

declare module '#path' {
  import path from 'node:path'
  export default path
}

declare module '#os' {
  import os from 'node:os'
  export default os
}

// A browser loads this file, so the engine is imported for its types alone.
export { CeroError } from '../base/errors.js'
export { connect } from './client/connect.js'
export { serve } from './server/serve.js'

export type { Duplex } from './transport/duplex.js'
export type { ServeOptions, Server } from './server/serve.js'
export type { Client, RemoteRoom, RoomOf } from './client/client-types.js'

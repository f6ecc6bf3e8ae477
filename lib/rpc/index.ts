// A browser loads this file, so the engine is imported for its types alone.
export { CeroError } from '../base/errors.js'
export { connect } from './connect.js'
export { serve } from './serve.js'

export type { Duplex } from './channel.js'
export type { ServeOptions, Server } from './serve.js'
export type { Client, RemoteRoom } from './types.js'

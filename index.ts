export { CeroError } from './lib/base/errors.js'
export {
  build,
  extend,
  SCOPE_IDENTITY,
  SCOPE_LOCAL,
  SCOPE_ROOM,
  SCOPE_RPC
} from './lib/build/index.js'

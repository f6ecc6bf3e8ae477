export { CeroError } from './lib/base/errors.js'

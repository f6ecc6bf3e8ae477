/** The part of an EventEmitter that we use. */
export interface Events {
  on(name: string, listener: (...args: never[]) => void): unknown
  off(name: string, listener: (...args: never[]) => void): unknown
}

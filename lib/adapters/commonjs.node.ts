// Yjs and y-protocols each come as an ES module and as CommonJS. Node loads those as two copies, and
// the objects of one do not work in the other. This file gives Cero and the app the same one.
import { createRequire, Module } from 'node:module'

const require = createRequire(import.meta.url)

/** Null in a bundle, which has no packages beside it. */
function requiredFile(name: string): string | null {
  try {
    return require.resolve(name)
  } catch {
    return null
  }
}

/** Whether this is a CommonJS app that has loaded Yjs. An ES module app has no `require.main`. */
const hasRequired = Boolean(require.main && require.cache[requiredFile('yjs') ?? '']?.loaded)

/** The copy of a package that the app has, or else the one that `require()` will give it too. */
export async function sharedCopy<T>(name: string, load: () => Promise<T>): Promise<T> {
  if (hasRequired) return require(name)
  const exports = await load()
  const filename = requiredFile(name)
  if (filename && !require.cache[filename]) {
    const loaded = { filename, exports, loaded: true }
    require.cache[filename] = Object.assign(new Module(filename), loaded)
  }
  return exports
}

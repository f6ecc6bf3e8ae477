// The same four modules, from Node or from Bare's packages.
// Bare's are spelled out and Node's are not, so that a bundle for Bare takes in only the first.
const isBare = typeof Bare !== 'undefined'
const load = async (name, onBare) => (await (isBare ? onBare() : import(`node:${name}`))).default

export const fs = await load('fs', () => import('bare-fs'))
export const path = await load('path', () => import('bare-path'))
export const process = await load('process', () => import('bare-process'))
export const readline = await load('readline', () => import('bare-readline'))

/** A standalone executable is its own script, so its arguments begin one place earlier. */
export const args = process.argv.slice(import.meta.url.startsWith('bare:') ? 1 : 2)

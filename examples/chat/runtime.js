// The same four modules, from Node or from Bare's packages.
const isBare = typeof Bare !== 'undefined'
const load = async (name) => (await import(isBare ? `bare-${name}` : `node:${name}`)).default

export const fs = await load('fs')
export const path = await load('path')
export const process = await load('process')
export const readline = await load('readline')

import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { build } from 'cero/build'
import { tmp } from '../helpers/index.js'
import { optional, required, SAMPLES } from '../helpers/schema.js'

function room({ register }) {
  register.type({ name: 'mood', enum: ['glad', 'sad'], strings: true })
  register.type({
    name: 'message',
    fields: [
      required('id', 'string'),
      required('text', 'string'),
      optional('time', 'uint'),
      optional('mood', 'mood'),
      optional('replies', 'message', { array: true })
    ]
  })
  register.collection({ name: 'messages', schema: '@chat/message', key: ['id'] })
  register.index({ name: 'by-time', collection: '@chat/messages', key: ['time'] })
  register.dispatch({ name: 'message', requestType: '@chat/message' })
}

function local({ register }) {
  register.type({ name: 'point', fields: [required('x', 'int'), required('y', 'int')] })
  register.type({ name: 'tree', fields: [] })
  register.type({ name: 'colour', enum: ['"red"\n'], strings: true })
  register.type({ name: 'level', enum: ['low'] })
  register.type({ name: 'title', alias: 'string' })
  register.type({ name: 'path', array: true, type: 'point' })
  register.type({ name: 'scores', record: true, key: 'string', value: 'uint' })
  register.type({ name: 'all', fields: Object.keys(SAMPLES).map((type) => optional(type, type)) })
  register.collection({ name: 'points', schema: 'point', key: ['x', 'y'] })
}

function rpc({ register }) {
  register.method({ name: 'count', request: 'string', response: 'uint' })
}

/** Compiles an app against the package, and checks that exactly the `wrong` lines fail. */
async function compiles(t, { right, wrong }) {
  const dir = await tmp(t)
  build(`${dir}/spec`, 'chat', { room, local, rpc })
  fs.mkdirSync(`${dir}/node_modules`)
  fs.symlinkSync(path.resolve('.'), `${dir}/node_modules/cero`, 'junction')
  const lines = [...right, ...wrong]
  fs.writeFileSync(`${dir}/app.mts`, lines.join('\n'))
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    target: 'esnext',
    types: []
  }
  fs.writeFileSync(`${dir}/tsconfig.json`, JSON.stringify({ compilerOptions, files: ['app.mts'] }))
  const tsc = [path.resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false']
  const { stdout } = spawnSync(process.execPath, tsc, {
    cwd: dir,
    encoding: 'utf8',
    timeout: 120_000
  })
  const failed = stdout
    .split('\n')
    .filter((line) => /^\S/.test(line))
    .map((line) => lines[/^app\.mts\((\d+),/.exec(line)?.[1] - 1] ?? line)
  t.alike([...new Set(failed)], wrong)
}

test('a spec declares its rows, keys, operations and methods', { timeout: 150_000 }, (t) =>
  compiles(t, {
    right: [
      "import type { AnySpec, TypesOf } from './node_modules/cero/dist/lib/schema/spec.js'",
      "import { build } from 'cero/build'",
      "import spec, { type LocalTypes, type RpcTypes } from './spec/index.js'",
      'spec satisfies AnySpec',
      'type Room = TypesOf<typeof spec.room>',
      "type Messages = Room['collections']['messages']",
      "declare const row: Room['collections']['@chat/messages']['row']",
      'row.time satisfies number | null',
      "row satisfies Messages['input']",
      "void ({ id: '', text: '', replies: [{ id: '', text: '' }] } satisfies Room['actions']['message'])",
      "void (['id', { id: '' }, row] satisfies Messages['key'][])",
      "void (['by-time', '@chat/by-time'] satisfies Messages['index'][])",
      "void ({ x: 1, y: 2 } satisfies LocalTypes['collections']['points']['key'])",
      "void ({ request: '', response: 1 } satisfies RpcTypes['count'])",
      "build('spec', 'app', { rpc: ({ register }) => register.method({ name: 'ping' }) })"
    ],
    wrong: [
      'row.time satisfies number',
      "void ({ id: '' } satisfies Messages['input'])",
      "void ({ id: '', text: '', txet: 1 } satisfies Messages['input'])",
      "void ({ id: '', text: '', mood: 'calm' } satisfies Messages['input'])",
      "void (1 satisfies Messages['key'])",
      "void ('by-text' satisfies Messages['index'])",
      "void ({ x: 1 } satisfies LocalTypes['collections']['points']['key'])",
      "void (1 satisfies RpcTypes['count']['request'])",
      "type Points = Room['collections']['points']",
      "build('spec', 'app', ({ register }) => register.method({ name: 'ping' }))"
    ]
  })
)

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import test from 'brittle'
import { connect } from 'cero/rpc'
import { build } from 'esbuild'
import { failure, tmp } from '../helpers/index.js'
import { spec } from '../helpers/rpc.js'

// Three workers start, and each loads the whole library.
test.configure({ timeout: 120_000 })

const BARE = process.env.BARE ?? 'node_modules/bare-runtime-linux-x64/bin/bare'
const noBare = !process.env.BARE && !fs.existsSync(BARE)

function start(t, dir) {
  const stdio = ['ignore', 'inherit', 'inherit', 'overlapped']
  const worker = spawn(BARE, ['test/helpers/pipe-worker.js', dir], { stdio })
  const exited = once(worker, 'exit')
  t.teardown(() => worker.kill('SIGKILL'))
  return { worker, exited, ui: connect(worker.stdio[3], spec) }
}

test('a UI on Node drives a Bare worker over its pipe', { skip: noBare }, async (t) => {
  const dir = await tmp(t)
  const first = start(t, dir)
  t.is(await first.ui.call('add', { a: 1, b: 2 }), 3)
  const room = await first.ui.rooms.create()
  const file = await room.files.save(new File(['hello'], 'a.txt', { type: 'text/plain' }))
  t.alike([file.name, file.mimetype], ['a.txt', 'text/plain'])
  const note = await room.text('note')
  note.applyDiff('Typed in the UI')
  await note.flush()

  const second = connect(first.worker.stdio[3], spec)
  first.worker.stdio[3].write('updating')
  t.is(await second.rooms.count(), 1, 'another window shares the pipe')
  await second.close()

  const locked = start(t, dir)
  t.is((await failure(locked.ui.ready())).code, 'STORAGE_LOCKED', 'a failed open reaches the UI')

  const waiting = failure(room.sync.flushed())
  first.worker.kill('SIGKILL')
  t.is((await waiting).code, 'CLOSED')
  await first.exited

  const { ui, exited } = start(t, dir)
  const again = await ui.rooms.open(room.id)
  t.is((await again.text('note')).toString(), 'Typed in the UI')
  t.is(String(await again.files.get(file)), 'hello')
  await ui.close()
  t.alike(await exited, [0, null], 'the worker exits by itself')
})

test('the client bundles for a browser with no engine, and with Yjs apart', async (t) => {
  const { metafile } = await build({
    stdin: { contents: "export * from 'cero/rpc'; export * from 'cero/react'", resolveDir: '.' },
    platform: 'browser',
    format: 'esm',
    bundle: true,
    splitting: true,
    outdir: 'unwritten',
    write: false,
    metafile: true
  })
  const inputs = Object.keys(metafile.inputs)
  t.ok(inputs.some((file) => file.includes('bare-rpc')))
  t.alike(
    inputs.filter((file) => /sodium|rocksdb|hyper|autobase|addon/.test(file)),
    []
  )

  const entry = Object.values(metafile.outputs).find(({ entryPoint }) => entryPoint === '<stdin>')
  const eager = entry.imports.filter(({ kind }) => kind === 'import-statement')
  const loaded = [entry, ...eager.map(({ path }) => metafile.outputs[path])]
  const hasYjs = (files) => files.some((file) => file.includes('/yjs/'))
  t.ok(hasYjs(inputs))
  t.absent(hasYjs(loaded.flatMap((output) => Object.keys(output.inputs))))
})

// Directories that people have made or edited.
import fs from '#fs'
import b4a from 'b4a'
import test from 'brittle'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { refuses, testnet } from '../../helpers/app.js'
import { tmp } from '../../helpers/index.js'
import { optional, required } from '../../helpers/schema.js'

const spec = defineSpec('app', {
  room({ register }) {
    const more = [optional('due', 'date'), optional('code', 'string'), optional('data', 'buffer')]
    register.type({
      name: 'note',
      fields: [required('id', 'uint'), required('text', 'string'), ...more]
    })
    register.collection({ name: 'notes', schema: 'note', key: ['id'] })
    register.index({ name: 'by-code', collection: 'notes', key: ['code'], unique: true })
  }
})

// Long enough that characters straddle the chunks in which a file is read.
const TEXTS = ['Café', '😀名'.repeat(30_000), 'end']
const LINES = TEXTS.map((text, id) => JSON.stringify({ id, text }))

async function importer(t) {
  const cero = await (await testnet(t)).peer(spec, { replicate: false })
  const base = await tmp(t)
  let count = 0
  const make = (files) => {
    const dir = `${base}/${count++}`
    fs.mkdirSync(`${dir}/rows`, { recursive: true })
    for (const [name, content] of Object.entries(files)) fs.writeFileSync(`${dir}/${name}`, content)
    return dir
  }
  return { cero, base, make, run: (files) => cero.rooms.import(make(files)) }
}

test('JSON Lines are read as editors and shells save them', async (t) => {
  const { run } = await importer(t)
  const utf16 = (text) => b4a.from(text, 'utf16le')
  const saved = {
    'no last newline': LINES.join('\n'),
    'Windows, with a byte order mark': `\ufeff${LINES.join('\r\n')}\r\n\x1a`,
    'old Macs': LINES.join('\r'),
    'blank lines and spaces': `\n  ${LINES.join(' \t\n\n')}\n\n`,
    'joined files': LINES.map((line) => `\ufeff${line}\n`).join(''),
    'UTF-16': utf16(`\ufeff${LINES.join('\r\n')}`),
    'UTF-16, big-endian and shifted': b4a.swap16(utf16(`\ufeff ${LINES.join('\n')}`)),
    'UTF-16 with no mark': utf16(`  ${LINES.join('\n')}`)
  }
  for (const [how, content] of Object.entries(saved)) {
    const room = await run({
      'rows/notes.jsonl': content,
      'rows/.DS_Store': '',
      'rows/notes.jsonl~': ''
    })
    t.ok(
      (await room.collection('notes').list()).map(({ text }) => text).join() === TEXTS.join(),
      how
    )
  }
})

test('a time is read in the usual spellings that name its zone', async (t) => {
  const times = [
    '2024-01-02T10:00:00.000Z',
    '2024-01-02 10:00Z',
    '2024-01-02T12:00:00+0200',
    '2024-01-02 05:00:00-05'
  ]
  const lines = times.map((due, id) => JSON.stringify({ id, text: '', due }))
  const room = await (await importer(t)).run({ 'rows/notes.jsonl': lines.join('\n') })
  t.is(await room.collection('notes').count({ where: { due: new Date(times[0]) } }), times.length)
})

test('a bad row is named by its line and field, its text is not, and no room is left', async (t) => {
  const { cero, run } = await importer(t)
  const bad = [
    ['{"id": 7, "text": "secret",}'],
    ['["secret"]', 'A row'],
    ['{"id": "7", "text": "secret"}', 'id'],
    ['{"id": 7}', 'text'],
    ['{"id": 7, "text": "secret", "txet": 1}', 'txet'],
    ['{"id": 0, "text": "secret"}', 'id'],
    ['{"id": 7, "text": "secret", "code": "a"}', 'code'],
    ['{"id": 7, "text": "secret", "data": "no base 64"}', 'data'],
    ...['01/02/2024', '2024-02-30', '2024-01-02T10:00'].map((due) => [
      JSON.stringify({ id: 7, text: '', due }),
      'due'
    ]),
    [b4a.from('{"id": 7, "text": "secret caf\xe9"}', 'latin1')]
  ]
  for (const [line, field] of bad) {
    const content = b4a.concat([
      b4a.from('{"id": 0, "text": "", "code": "a", "due": "2024-01-02"}\r\n\r\n'),
      b4a.from(line)
    ])
    const details = { file: 'rows/notes.jsonl', line: 3, field }
    const { message } = await refuses(
      t,
      run({ 'rows/notes.jsonl': content }),
      'INVALID_ARGUMENT',
      details
    )
    t.ok(message.startsWith('rows/notes.jsonl, line 3: ') && !message.includes('secret'))
  }
  await refuses(t, run({ 'rows/notes.csv': '' }), 'NOT_FOUND', { file: 'rows/notes.csv' })
  await refuses(t, run({ 'room.json': '{"format": 2}' }), 'UPGRADE_REQUIRED')
  await refuses(
    t,
    run({ 'docs.jsonl': '{"name": "a", "path": "docs.jsonl"}' }),
    'INVALID_ARGUMENT',
    { field: 'path' }
  )
  t.is(await cero.rooms.count(), 0)
})

test('an import reads no file outside of its directory', async (t) => {
  const { cero, base, make, run } = await importer(t)
  fs.writeFileSync(`${base}/private`, '{"key": "a", "value": 1}')
  for (const path of ['../private', `${base}/private`, 'rows\\..\\..\\private'])
    await refuses(t, run({ 'files.jsonl': JSON.stringify({ path }) }), 'INVALID_ARGUMENT', {
      field: 'path',
      line: 1
    })
  for (const [link, files] of [
    ['link', { 'files.jsonl': '{"path": "link"}' }],
    ['settings.jsonl', {}]
  ]) {
    const dir = make(files)
    fs.symlinkSync(`${base}/private`, `${dir}/${link}`)
    await refuses(t, cero.rooms.import(dir), 'INVALID_ARGUMENT', { field: 'path' })
  }
})

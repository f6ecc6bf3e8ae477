import fs from '#fs'
import path from '#path'
import test from 'brittle'
import { openDirectory } from '../../../dist/lib/cero/directory.js'
import { failure, tmp } from '../../helpers/index.js'

test('a dir that cannot be one is refused by name, and what is there is left alone', async (t) => {
  const root = await tmp(t)
  const file = path.join(root, 'store')
  fs.writeFileSync(file, 'mine')
  for (const dir of [root, file, path.join(file, 'below')]) {
    const { code, details } = await failure(openDirectory(dir))
    t.alike([code, details], ['INVALID_ARGUMENT', { field: 'dir' }])
  }
  t.alike([fs.readdirSync(root), fs.readFileSync(file, 'utf8')], [['store'], 'mine'])
})

import { fs, path } from './runtime.js'
import { fileName } from './text.js'

/** Streams a room's file into `dir`, and gives the path. It never replaces what is there. */
export async function download(room, file, dir, onProgress) {
  await fs.promises.mkdir(dir, { recursive: true })
  const { target, handle } = await createFile(dir, fileName(file.name))
  try {
    let done = 0
    for await (const chunk of room.files.createReadStream(file)) {
      for (let at = 0; at < chunk.length;) at += (await handle.write(chunk, at)).bytesWritten
      done += chunk.length
      onProgress({ done, total: file.size })
    }
  } catch (error) {
    await handle.close()
    await fs.promises.unlink(target)
    throw error
  }
  await handle.close()
  return target
}

async function createFile(dir, name) {
  const extension = path.extname(name)
  const stem = name.slice(0, name.length - extension.length)
  for (let n = 1; ; n++) {
    const target = path.join(dir, n === 1 ? name : `${stem} (${n})${extension}`)
    try {
      // 'wx' also refuses to follow a link of that name.
      return { target, handle: await fs.promises.open(target, 'wx') }
    } catch (error) {
      if (error.code !== 'EEXIST') throw error
    }
  }
}

import { test } from 'vitest'
import { memoryStorage } from '../../src/index.ts'
import { storageChecks } from './index.ts'

test.for(storageChecks)('memory storage $name', async ({ run }) => {
  const storage = memoryStorage()
  await run(() => storage)
})

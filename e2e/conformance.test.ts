import { afterAll, describe, expect, test } from 'vitest'
import * as conformance from '../packages/core/test/conformance/index.ts'
import { EXPECTED_ANSWERS } from '../packages/kadweb/test/crypto-checks.ts'
import { LAN_HOST, launchChromium, openTab, pageErrors, servePage } from './harness/index.ts'

const entry = 'e2e/conformance-page.ts'
const browser = await launchChromium()
const sites = [await servePage({ entry, from: 'build' }), await servePage({ entry, host: LAN_HOST })]
const [secure, plain] = await Promise.all(sites.map(({ url }) => openTab(browser, url)))
afterAll(() => Promise.all([browser.close(), ...sites.map((site) => site.close())]))

const numbered = (checks) => checks.map(({ name }, index) => [name, index])

test.each(numbered(conformance.transportChecks))('WebRTC in Chromium %s', async (_, index) => {
  await secure.evaluate((index) => transportChecks[index].run(negotiated(webrtc(), webrtc())), index)
  expect(pageErrors(secure)).toEqual([])
})

describe.each([
  ['a secure page', secure, true],
  ['plain http', plain, false],
])('on %s', (_, page, isSecure) => {
  test('WebCrypto and Web Locks are as expected', async () => {
    expect(await page.evaluate(() => [!!crypto.subtle, !!navigator.locks])).toEqual([isSecure, isSecure])
  })

  test.each(numbered(conformance.storageChecks))('IndexedDB %s', async (_, index) => {
    await page.evaluate((index) => storageChecks[index].run(() => indexedDbStorage(`check${index}`)), index)
    expect(pageErrors(page)).toEqual([])
  })

  test('crypto gives the published answers, and noble is loaded only where it is needed', async () => {
    expect(await page.evaluate(async () => cryptoAnswers(await browserCrypto()))).toEqual(EXPECTED_ANSWERS)
    const { requests } = sites[isSecure ? 0 : 1]
    expect(requests.some((path) => path.includes('noble'))).toBe(!isSecure)
  })
})

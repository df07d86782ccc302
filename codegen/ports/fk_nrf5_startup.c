// What Nordic asks of every program before it uses the chip. The steps, their numbers and the revisions that need them
// are those of the nRF MDK (gcc_startup_nrf51.S, system_nrf51.c, system_nrf52.c and nrf5*_erratas.h). Bare addresses
// are registers that Nordic does not document: the errata give them as numbers only.
#include "fk_cortex_m.h"
#include "fk_nrf5_registers.h"

// The ROM table names the chip's family and its revision.
#define ROM_FAMILY (REGISTER(0xf0000fe0) & 0xff)
#define ROM_REVISION (REGISTER(0xf0000fe8) >> 4 & 0xf)

#if FK_NRF == 51

// A boot loader may have left RAM blocks off, so all four go on before anything touches the stack.
__attribute__((naked)) void fk_reset(void) {
    __asm volatile(".syntax unified\n"
                   "movs r1, #3\n"
                   "ldr r0, =0x40000524\n" // POWER.RAMON
                   "ldr r2, [r0]\n"
                   "orrs r2, r1\n"
                   "str r2, [r0]\n"
                   "ldr r2, [r0, #0x30]\n" // POWER.RAMONB
                   "orrs r2, r1\n"
                   "str r2, [r0, #0x30]\n"
                   "bl fk_boot\n"
                   ".ltorg");
}

void fk_chip_start(void) {
    const uint32_t revision = ROM_REVISION;
    if (ROM_FAMILY != 1) return;
    if (revision <= 1 || revision == 3) { // PAN 26: the peripherals are off until they are set up by hand
        REGISTER(0x40000504) = 0xc007ffdf;
        REGISTER(0x40006c18) = 0x00008000;
    }
    if (revision == 2 || revision == 4) MPU_DISABLEINDEBUG = 1; // PAN 59: its reset value is wrong
    if (revision == 10 || revision >= 13) {                     // PAN 76: too much current asleep
        if (REGISTER(0x4006ec00) != 1) REGISTER(0x4006ec00) = 0x9375;
        while (REGISTER(0x4006ec00) != 1) continue;
        REGISTER(0x4006ec14) = 0xc0;
    }
}

#else

#define APPROTECT_FORCEPROTECT REGISTER(0x40000550)
#define APPROTECT_DISABLE REGISTER(0x40000558)
#define FICR_FAMILY REGISTER(0x10000130)
#define FICR_REVISION REGISTER(0x10000134)

enum family { NRF52832 = 6, NRF52840 = 8, NRF52833 = 13 };

// Erratum 66: the thermometer's 17 factory constants are not loaded. Its A, B and T rows lie 32 bytes apart.
static void calibrate_thermometer(void) {
    for (uint32_t i = 0; i < 17; i++) REGISTER(0x4000c520 + 32 * (i / 6) + 4 * (i % 6)) = REGISTER(0x10000404 + 4 * i);
}

static void mend_nrf52832(uint32_t revision) {
    REGISTER(0x40013540) = REGISTER(0x10000324) >> 8 & 0x1f; // 12: the comparator's reference is not calibrated
    REGISTER(0x4000053c) = REGISTER(0x10000244) >> 13 & 7;   // 31: nor is the clock
    REGISTER(0x40000ee4) = REGISTER(0x10000258) & 0x4f;      // 108: RAM may not survive sleep
    if (revision == 3) {
        REGISTER(0x4007c074) = 0xbaadf00d; // 16: RAM may not survive an idle CPU
        SCB_DEMCR &= ~SCB_DEMCR_TRCENA;    // 32: a debugger takes the trace pins
        REGISTER(0x400005a0) = 3;          // 37: the encryption engine is slow
        REGISTER(0x40005610) = 5;          // 57: the depth of NFC's modulation
        REGISTER(0x40005688) = 1;
        REGISTER(0x40005618) = 0;
        REGISTER(0x40005614) = 0x3f;
    }
    // 102, 106 and 107: the radio loses or invents packets. Later revisions have a cure, which is off at reset (182).
    if (revision == 4 || revision == 5) REGISTER(0x40001774) = (REGISTER(0x40001774) & ~1u) | 1u << 24;
    if (revision >= 6) REGISTER(0x4000173c) |= 1u << 10;
}

static void mend_first_nrf52840(void) {
    REGISTER(0x4000568c) = 0x00038148;                                                    // 98: NFC does not work
    REGISTER(0x4000f518) = 0xfb;                                                          // 103: CCM.MAXPACKETSIZE
    REGISTER(0x40000ee4) = (REGISTER(0x40000ee4) & ~0xfu) | (REGISTER(0x10000258) & 0xf); // 115: RAM, as in 108
    REGISTER(0x40029640) = 0x200;                                                         // 120: QSPI corrupts data
}

// 249: newer chips lock the debug port at each reset unless the program opens it. A test image does as the UICR says.
// A production image holds a key, so it locks the port for good: only erasing the chip opens it again.
static void set_debug_port(void) {
    if (FK_PRODUCTION) APPROTECT_FORCEPROTECT = 0;
    else APPROTECT_DISABLE = UICR_APPROTECT;
}

void fk_chip_start(void) {
    const int early = FICR_FAMILY == 0xffffffff; // the first nRF52832s have these numbers only in the ROM table
    const uint32_t family = early ? ROM_FAMILY : FICR_FAMILY, revision = early ? ROM_REVISION : FICR_REVISION;
    SCB_VTOR = (uint32_t)(uintptr_t)&fk_vectors; // under a boot loader the image is not at 0
    if (family != NRF52832 && family != NRF52833 && family != NRF52840) return;
    if (family == NRF52832) mend_nrf52832(revision);
    if (family == NRF52840 && revision == 0) mend_first_nrf52840();
    if (family != NRF52832 || revision >= 5) calibrate_thermometer();
    CLOCK_EVENTS_DONE = 0; // 36: not every reset clears these three
    CLOCK_EVENTS_CTTO = 0;
    CLOCK_CTIV = 0;
    const uint32_t by_pin = 1u << POWER_RESETREAS_RESETPIN_Pos;
    if (POWER_RESETREAS & by_pin) POWER_RESETREAS = ~by_pin; // 136: the pin sets other reasons too
    if (revision >= (family == NRF52832 ? 7u : family == NRF52840 ? 5u : 1u)) set_debug_port();
}

#endif

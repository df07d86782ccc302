// Nordic's RADIO at 1 Mbit/s. A packet is a preamble, 5 bytes of address, the size, the bytes and a 24-bit CRC.
// It waits asleep and takes no interrupt. TIMER0, which fk_port_init() starts, is its clock and its alarm.
#include "fk_cortex_m.h"
#include "fk_nrf5_registers.h"
#include "fk_port.h"
#include "fk_radio.h"

#define BASE_ADDRESS_SIZE 4
#define ADDRESS_PREFIX 0x6d
#define FRAMING_SIZE (1 + BASE_ADDRESS_SIZE + 1 + 1 + 3) // all that is on the air but the bytes
#define US_A_BYTE 8
#define OVERHEAD_US 170 // the sender's ramp-up of 140 us, 10 in the receiver's chain, and the code on both sides
#define ALARM 1         // the timer's channel; fk_port_microseconds() has channel 0
#define WAKERS (1u << RADIO_IRQn | 1u << TIMER0_IRQn)

// The nRF52's RSSI is specified from -90 to -20 dBm. The nRF51's is specified up to -50, and saturates soon after.
const int8_t fk_radio_weakest_dbm = -90, fk_radio_strongest_dbm = FK_NRF == 51 ? -50 : -21;

// Some nRF51s need trim values from the factory in place of the radio's own.
static void load_trim(void) {
#if FK_NRF == 51
    if (FICR_OVERRIDEEN & 1u << FICR_OVERRIDEEN_NRF_1MBIT_Pos) return;
    for (unsigned i = 0; i < 4; i++) RADIO_OVERRIDE(i) = FICR_NRF_1MBIT(i);
    RADIO_OVERRIDE(4) = FICR_NRF_1MBIT(4) | 1u << RADIO_OVERRIDE4_ENABLE_Pos;
#endif
}

void fk_radio_init(int transmit_dbm) {
    load_trim();
    RADIO_MODE = RADIO_MODE_MODE_Nrf_1Mbit;
    RADIO_TXPOWER = (uint8_t)transmit_dbm;
    RADIO_PCNF0 = 8u << RADIO_PCNF0_LFLEN_Pos;
    RADIO_PCNF1 = FK_MAX_PACKET_SIZE << RADIO_PCNF1_MAXLEN_Pos | BASE_ADDRESS_SIZE << RADIO_PCNF1_BALEN_Pos |
                  1u << RADIO_PCNF1_WHITEEN_Pos;
    RADIO_DATAWHITEIV = 0x58; // any value with bit 6 set
    RADIO_PREFIX0 = ADDRESS_PREFIX;
    RADIO_TXADDRESS = 0;
    RADIO_RXADDRESSES = 1u << RADIO_RXADDRESSES_ADDR0_Pos;
    RADIO_CRCCNF = RADIO_CRCCNF_LEN_Three;
    RADIO_CRCPOLY = 0x00065b; // Bluetooth's: x^24 + x^10 + x^9 + x^6 + x^4 + x^3 + x + 1
    RADIO_CRCINIT = 0x555555;
    RADIO_INTENSET = 1u << RADIO_INTENSET_DISABLED_Pos;
    TIMER0_INTENSET = 1u << TIMER0_INTENSET_COMPARE1_Pos;
}

uint32_t fk_radio_now(void) { return fk_port_microseconds(NULL); }

// Sleeps until the radio is off again, the alarm rings, or some other interrupt comes. An event that came before
// the call keeps its interrupt pending, so none is missed. Masked interrupts still wake the CPU, and are not taken.
static void doze(void) {
    __asm volatile("cpsid i" ::: "memory");
    NVIC_ICPR = WAKERS;
    NVIC_ISER = WAKERS;
    __asm volatile("dsb\n\twfi" ::: "memory");
    NVIC_ICER = WAKERS;
    __asm volatile("dsb\n\tisb\n\tcpsie i" ::: "memory");
}

// Returns whether the time is still to come, and so whether the alarm will ring.
static int set_alarm(uint32_t time) {
    TIMER0_CC(ALARM) = time;
    TIMER0_EVENTS_COMPARE(ALARM) = 0;
    return fk_is_before(fk_radio_now(), time);
}

void fk_radio_sleep_until(uint32_t time) {
    if (!set_alarm(time)) return;
    while (!TIMER0_EVENTS_COMPARE(ALARM)) doze();
}

void fk_radio_tune(unsigned channel, uint32_t address) {
    RADIO_FREQUENCY = channel;
    RADIO_BASE0 = address;
}

// The radio ramps up, handles one packet and turns itself off, all by shortcuts.
static void point_at(const fk_radio_packet *packet, uint32_t more_shortcuts) {
    RADIO_SHORTS = 1u << RADIO_SHORTS_READY_START_Pos | 1u << RADIO_SHORTS_END_DISABLE_Pos | more_shortcuts;
    RADIO_PACKETPTR = (uint32_t)(uintptr_t)packet;
    __asm volatile("" ::: "memory"); // the radio is about to use the packet's memory behind the compiler's back
}

static void wait_until_off(void) {
    while (!RADIO_EVENTS_DISABLED) {
        TIMER0_EVENTS_COMPARE(ALARM) = 0; // an old alarm would keep the CPU awake
        doze();
    }
    RADIO_EVENTS_DISABLED = 0;
    __asm volatile("" ::: "memory");
}

void fk_radio_send(const fk_radio_packet *packet) {
    point_at(packet, 0);
    RADIO_TASKS_TXEN = 1;
    wait_until_off();
}

int fk_radio_receive(fk_radio_packet *packet, fk_reception *reception, uint32_t deadline) {
    point_at(packet, 1u << RADIO_SHORTS_ADDRESS_RSSISTART_Pos | 1u << RADIO_SHORTS_DISABLED_RSSISTOP_Pos);
    RADIO_TASKS_RXEN = 1;
    RADIO_EVENTS_ADDRESS = 0; // during the ramp-up, before any of these can come
    RADIO_EVENTS_END = 0;
    RADIO_EVENTS_RSSIEND = 0;
    if (set_alarm(deadline)) {
        do doze();
        while (!RADIO_EVENTS_DISABLED && !TIMER0_EVENTS_COMPARE(ALARM));
    }
    // A packet that has begun may finish, but no more: erratum 102 of the nRF52832 can hold its end back for good.
    if (!RADIO_EVENTS_DISABLED) {
        if (RADIO_EVENTS_ADDRESS && set_alarm(deadline + US_A_BYTE * (FK_MAX_PACKET_SIZE + FRAMING_SIZE))) {
            while (!RADIO_EVENTS_DISABLED && !TIMER0_EVENTS_COMPARE(ALARM)) doze();
        }
        if (!RADIO_EVENTS_DISABLED) RADIO_TASKS_DISABLE = 1;
    }
    wait_until_off();
    if (!RADIO_EVENTS_END || !RADIO_CRCSTATUS || packet->size > FK_MAX_PACKET_SIZE) return 0;
    reception->sent_at = fk_radio_now() - US_A_BYTE * (uint32_t)(packet->size + FRAMING_SIZE) - OVERHEAD_US;
    reception->dbm = RADIO_EVENTS_RSSIEND ? -(int)RADIO_RSSISAMPLE : 0;
    return 1;
}

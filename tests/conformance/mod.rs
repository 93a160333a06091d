//! What the scheduler must do on every store, in real time.
//!
//! A test target declares `common` and this module, implements [`support::Fixture`] for its store,
//! and calls `conformance::suite!(#[any_attribute] TheFixture)`. Each test is an async function in
//! a topic's module, and is listed in `suite!` below. A test that is left out is dead code, which
//! the lints reject.

pub(crate) mod backlogs;
pub(crate) mod chains;
pub(crate) mod constraints;
pub(crate) mod data;
pub(crate) mod debounce;
pub(crate) mod delivery;
pub(crate) mod expiry;
pub(crate) mod failure_hooks;
pub(crate) mod formats;
pub(crate) mod history;
pub(crate) mod inspect;
pub(crate) mod keys;
pub(crate) mod limits;
pub(crate) mod losses;
pub(crate) mod metrics;
pub(crate) mod outages;
pub(crate) mod outcomes;
pub(crate) mod pauses;
pub(crate) mod periodic;
pub(crate) mod processes;
pub(crate) mod queries;
pub(crate) mod retries;
pub(crate) mod shutdown;
pub(crate) mod snooze;
pub(crate) mod stopping;
pub(crate) mod support;
pub(crate) mod tools;
pub(crate) mod unique;
pub(crate) mod waiters;

/// Makes a module of tests for each topic. The attributes go on every test.
macro_rules! suite {
    (@topics $attributes:tt $fixture:ty; $($topic:ident { $($test:ident)* })*) => {
        $(mod $topic {
            use super::*;

            $($crate::conformance::suite!(@test $attributes $fixture; $topic $test);)*
        })*
    };
    (@test [$($attribute:tt)*] $fixture:ty; $topic:ident $test:ident) => {
        #[test]
        $($attribute)*
        fn $test() {
            $crate::conformance::support::run(async |store: &$fixture| {
                $crate::conformance::$topic::$test(store).await
            });
        }
    };
    ($(#[$attribute:meta])* $fixture:ty) => {
        $crate::conformance::suite! { @topics [$(#[$attribute])*] $fixture;
            backlogs {
                short_work_runs_once_and_within_the_concurrency
                a_pause_and_urgent_work_interrupt_a_backlog
                among_many_conditions_each_releases_its_own_work
                among_many_conditions_another_process_s_work_is_found
                among_many_conditions_that_hold_the_order_is_kept
            }
            chains {
                a_child_waits_for_every_parent_and_says_which
                any_acyclic_graph_runs_in_its_order
                a_cyclic_or_empty_chain_is_refused_whole
                a_chain_whose_edges_cannot_be_written_leaves_no_rows
                later_outputs_overwrite_earlier_ones_by_default
                the_array_creating_merger_gathers_each_field
                the_users_merger_makes_the_input
                a_merger_that_fails_or_is_missing_is_named
                a_merged_input_over_the_limit_fails_only_that_work
                a_failure_reaches_descendants_only
                a_cancellation_reaches_descendants_only
                a_childs_delay_counts_from_its_last_parent
                retrying_a_parent_revives_what_it_took_with_it
                a_revived_child_still_waits_for_its_time
                parents_that_end_together_in_two_processes_free_their_child
                parents_outputs_that_are_too_large_together_fail_only_that_work
            }
            constraints {
                work_waits_for_every_constraint_and_names_each
                losing_one_mid_run_requeues_without_using_an_attempt
                losing_one_stops_only_the_work_that_needs_it
                each_process_judges_constraints_for_itself
                work_that_cannot_run_does_not_hold_up_the_rest
            }
            data {
                a_payload_of_one_mib_is_taken_and_a_larger_one_refused
                the_limit_holds_for_all_that_an_attempt_stores
                a_huge_error_message_is_shortened
                nul_quotes_and_emoji_in_values_come_back_as_given
                quotes_and_emoji_in_names_are_data
                a_name_that_cannot_be_stored_is_refused_by_name
                a_row_that_no_longer_decodes_fails_alone
                a_newer_format_is_refused_and_left_as_it_is
            }
            debounce {
                waiting_work_takes_the_newest_payload_and_settings
                it_follows_a_running_attempt_however_that_ends
                it_outlives_running_work_that_is_cancelled
                work_that_waits_for_another_attempt_is_replaced
                other_work_of_the_name_is_a_conflict_and_stays
                a_batch_debounces_itself_and_spends_the_quota_once
                it_is_atomic_across_processes
                no_request_is_lost_to_a_race_with_a_claim_or_an_outcome
            }
            delivery {
                work_gives_its_typed_output
                work_goes_from_pending_through_running_to_succeeded
                own_work_runs_without_waiting_for_a_poll
                work_outlives_the_scheduler_that_stored_it
                a_process_that_never_starts_schedules_and_awaits_work
                an_unregistered_kind_waits_and_says_why
                a_kind_that_another_process_runs_does_not_lack_a_worker
                delayed_work_does_not_run_early
                a_batch_is_stored_in_order_and_all_of_it_runs
                a_batch_with_one_bad_request_stores_nothing
                one_callers_bad_request_does_not_fail_the_others
                registering_twice_or_after_the_start_is_an_error
                run_now_stores_nothing
                the_output_of_another_kind_is_refused_at_once
            }
            expiry {
                work_expires_whatever_holds_it_back
                it_expires_though_no_process_has_started
                it_expires_after_the_process_that_stored_it_has_gone
                work_that_is_claimed_late_does_not_begin
                a_backlog_past_its_deadline_expires_and_none_of_it_runs
                an_attempt_outlasts_the_deadline_and_no_other_follows
                descendants_expire_too_and_a_retry_revives_them
                overdue_work_does_not_hold_its_unique_name
                periodic_work_skips_a_cycle_or_ends
            }
            formats {
                a_newer_format_is_used_if_it_says_that_this_one_can
            }
            failure_hooks {
                a_failure_is_reported_once_after_it_is_stored
                inherited_failures_are_reported_and_say_so
                the_rescuer_reports_a_last_attempt_that_was_lost
                a_failure_that_is_rolled_back_is_not_reported
                a_stuck_or_panicking_hook_holds_up_nothing
            }
            history {
                each_attempt_has_its_time_process_and_error
                a_first_success_is_one_entry_and_stores_no_history
                it_has_every_ending_and_outlasts_a_retry
                a_lost_attempt_names_the_process_that_died
                it_keeps_the_last_twenty_across_cycles
                a_damaged_or_later_history_holds_up_nothing
                the_payload_is_given_exactly_as_stored
                live_processes_are_listed_with_their_kinds
                only_the_latest_processes_are_remembered
                each_kind_has_its_counts_and_its_oldest_due_work
            }
            inspect {
                the_snapshot_lists_all_unfinished_work
                queries_choose_by_id_kind_tag_name_and_state
                pages_cover_everything_once
                another_process_observes_each_change_until_the_end
                an_observed_query_follows_work_that_comes_and_goes
                cancel_chooses_by_id_tag_or_name
                cancel_and_prune_are_not_limited_to_a_page
                cancel_stops_work_that_another_process_runs
                retry_ends_a_backoff_or_gives_failed_work_new_attempts
                retry_does_not_give_a_unique_name_to_two
                prune_deletes_old_finished_work_and_never_reuses_its_id
                prune_keeps_a_parent_whose_child_needs_its_output
                a_started_scheduler_prunes_what_finished_a_day_ago
                prune_keeps_the_input_of_work_that_can_be_retried
                several_kinds_names_or_tags_are_alternatives
                counts_are_by_state_and_cover_more_than_a_page
            }
            keys {
                a_keys_concurrency_holds_across_processes
                a_keys_rate_holds_across_processes
                a_keys_limit_covers_all_its_priorities_and_constraints
                keys_take_turns_within_the_limit_of_their_kind
                slots_that_some_keys_cannot_use_go_to_the_others
                a_key_behind_a_flood_is_next_and_the_flood_keeps_its_order
                a_keys_work_starts_oldest_first_wherever_it_lies
                old_work_at_its_limit_does_not_carry_other_keys_past_older_work
                keyed_work_comes_back_however_it_is_queued_again
                work_that_format_1_retries_runs_though_its_key_left_the_queue
                an_update_moves_periodic_work_to_its_new_key
                nothing_stays_of_keys_that_are_done
                a_key_is_data_and_a_bad_one_is_refused
            }
            limits {
                expedited_work_goes_first_then_priority_then_age
                past_the_quota_work_is_ordinary_or_refused
                the_quota_is_shared_by_all_processes
                a_refused_replacement_leaves_the_old_work
                a_process_runs_no_more_than_its_concurrency
                a_kinds_concurrency_holds_across_processes
                cancelled_work_keeps_its_slot_until_it_has_stopped
                a_kinds_rate_holds_across_processes
                work_held_back_by_a_rate_runs_once_it_allows
            }
            losses {
                work_that_kills_its_process_fails_alone
                each_process_runs_one_such_piece_beside_other_work
                an_attempt_that_ends_by_itself_ends_the_isolation
            }
            metrics {
                attempts_failures_and_queues_are_reported_by_kind
            }
            outages {
                a_result_waits_for_a_locked_database
                a_failed_write_of_a_result_is_retried_and_the_work_is_not
                claims_and_checkpoints_go_on_after_an_outage
                a_process_that_cannot_renew_its_lease_stops_its_work
                a_claim_whose_answer_was_lost_is_released
                an_input_that_cannot_be_read_holds_up_only_its_own_work
            }
            outcomes {
                a_retry_waits_in_backoff_with_its_cause
                a_success_after_retries_clears_the_failure
                work_fails_once_its_attempts_are_used_up
                a_retry_can_name_its_own_delay
                a_failure_is_final_and_keeps_its_data
                a_panic_is_a_retry
                a_time_out_stops_the_attempt_and_is_a_retry
                work_that_ignores_a_stop_is_dropped_after_the_grace
                the_thousandth_attempt_waits_for_the_cap
                the_longest_durations_do_not_overflow
                a_checkpoint_reaches_the_next_attempt
                an_attempt_that_has_ended_can_write_no_more
                the_last_attempt_knows_that_it_is
            }
            pauses {
                a_kind_is_paused_in_every_process_and_others_go_on
                a_pause_outlasts_its_process
                the_pause_of_all_and_that_of_a_kind_are_independent
                a_running_attempt_goes_on_and_its_retry_waits
                an_observer_sees_a_pause_begin_and_end
                paused_work_still_expires_and_its_kind_says_so
                a_name_that_no_kind_can_have_is_refused
            }
            periodic {
                it_runs_again_and_again_under_one_id
                waiting_for_its_final_output_fails_at_once
                it_never_overlaps_itself_even_across_processes
                the_next_run_is_on_the_grid_however_long_this_one_took
                flex_puts_the_run_at_the_end_of_its_interval
                a_week_of_missed_runs_merges_into_one
                a_failed_cycle_keeps_the_schedule
                cancelling_a_run_ends_the_schedule
                half_past_two_in_berlin_comes_once_on_both_clock_changes
                keep_leaves_the_schedule_and_replace_begins_anew
                update_changes_the_work_and_keeps_its_timing
                periodic_and_one_time_work_do_not_mix_under_a_name
                an_updated_cron_expression_still_waits_for_its_start
                an_update_does_not_put_off_an_interrupted_cycle
                an_update_before_the_first_run_corrects_its_time
                a_schedule_that_a_process_cannot_read_is_left_to_others
            }
            processes {
                eight_processes_open_an_empty_store_together
                processes_that_share_a_store_claim_each_attempt_once
                a_killed_process_has_its_work_rescued_from_the_checkpoint
                a_restart_under_the_same_process_id_rescues_its_work
                a_success_reported_after_the_lease_is_refused
                work_that_runs_for_ten_leases_is_not_rescued
                work_that_kills_its_process_each_time_ends_as_failed
                ephemeral_work_runs_only_where_it_was_scheduled
                ephemeral_work_is_swept_once_its_process_is_gone
            }
            queries {
                any_mix_of_states_and_kinds_is_paged_in_either_order
                tags_names_and_ids_are_paged_in_either_order
                an_observer_of_the_newest_work_follows_it
                cancel_reaches_all_that_a_newest_first_query_chooses
            }
            retries {
                work_is_appended_behind_retried_work
                what_was_cancelled_together_is_revived_together
                a_step_of_a_unique_chain_is_retried_beside_its_siblings
                a_long_chain_fails_and_is_revived_to_its_end
            }
            shutdown {
                work_that_ends_within_the_grace_is_recorded
                work_that_outlasts_the_grace_is_released_and_refunded
                heartbeats_go_on_through_the_grace
                it_cancels_ephemeral_work
                it_ends_every_wait_and_leaves_the_store_usable
                in_the_middle_of_a_drain_it_leaves_nothing_running
                dropping_the_last_handle_hands_the_work_back
                work_can_be_scheduled_while_the_hive_drains
                work_reaches_its_scheduler_and_does_not_keep_it_alive
            }
            snooze {
                it_uses_no_attempt_and_keeps_the_checkpoint
                it_waits_past_the_cap_as_pending_until_a_retry
                it_holds_during_a_shutdown
                it_does_not_bring_back_cancelled_work
                a_blocking_worker_snoozes_too
                periodic_work_begins_no_cycle_before_its_own_delay
            }
            stopping {
                a_replaced_attempt_counts_until_it_has_ended
                it_counts_for_its_key_until_its_process_has_shut_down
                it_counts_until_its_process_has_lost_its_lease
                it_does_not_count_in_a_process_of_format_1
                a_cancelled_claim_whose_answer_was_lost_stops_counting
            }
            tools {
                only_a_current_store_opens_without_migrating
                a_read_only_scheduler_follows_the_store_and_changes_nothing
                work_is_scheduled_as_json_and_stored_as_given
                a_query_goes_by_the_finish_or_else_the_scheduling
                periodic_work_is_found_with_its_next_runs
                all_matching_work_is_retried_in_batches
                retrying_all_revives_chains_and_names_what_it_cannot
                details_say_why_work_is_not_running
                details_have_a_bounded_number_of_relatives
            }
            unique {
                keep_holds_only_while_the_work_is_unfinished
                replace_stops_the_old_work_and_runs_the_new
                a_replacement_that_races_the_claim_runs
                append_runs_after_the_existing_work_with_its_output
                append_inherits_a_failure_and_says_so
                append_or_replace_starts_afresh_after_a_failure
                a_name_covers_a_whole_chain
                a_batch_sees_its_own_names
                keep_is_atomic_across_processes
                replace_is_atomic_across_processes
                append_is_atomic_across_processes
                work_appended_as_its_parent_ends_is_not_stranded
                ephemeral_work_holds_its_name_only_while_its_process_has_a_lease
            }
            waiters {
                ten_thousand_waiters_each_get_their_output
                waiters_and_observers_follow_scattered_work_in_another_process
                a_waiter_that_is_dropped_or_not_polled_holds_up_no_other
                a_wait_that_begins_after_a_retry_never_gets_the_earlier_end
                a_chain_succeeds_if_its_failed_step_is_retried_in_time
                an_observed_query_shows_only_states_that_the_store_had
                the_last_step_of_a_large_fan_in_is_observed_to_its_end
                a_long_list_of_ids_is_paged_and_cancelled
            }
        }
    };
}

pub(crate) use suite;

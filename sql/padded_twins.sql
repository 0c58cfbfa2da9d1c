-- A row is an id in a table of integer ids that another table also holds with leading zeros.
SELECT subject.household_id AS row_key
FROM subject
SEMI JOIN other
    ON
        subject.household_id = loose_id(other.household_id)
        AND prefix(other.household_id, '0')
        AND subject.household_id != other.household_id
